import { basename } from 'node:path';
import type { Files, OpenFile } from '../../../src/storage/disk/files.js';
import { FakeFile } from './fake-file.js';
import type { Random } from './random.js';

export type Operation = 'open' | 'write' | 'truncate' | 'sync' | 'rename' | 'remove' | 'syncDirectory';

/** A creation, rename or removal, which reaches the disk whole or not at all. */
type NameChange = [name: string, file: FakeFile | undefined][];

function systemError(code: string, syscall: string) {
  return Object.assign(new Error(`${code}: simulated, ${syscall}`), { code, syscall });
}

function changeNames(names: Map<string, FakeFile>, change: NameChange) {
  for (const [name, file] of change) {
    if (file === undefined) names.delete(name);
    else names.set(name, file);
  }
}

/** One folder on a disk that promises no more than POSIX does. */
export class FakeDisk {
  /** Gives the error code with which an operation fails, if it does. */
  failure: (operation: Operation, name: string) => string | undefined = () => undefined;
  /** Says whether the process is killed in the middle of this operation. */
  killsDuring: (operation: Operation, name: string) => boolean = () => false;
  capacityBytes = Number.POSITIVE_INFINITY;
  shortTransfers = false;
  names = new Map<string, FakeFile>();
  private readonly storedNames = new Map<string, FakeFile>();
  private unflushedNames: NameChange[] = [];
  private process = { alive: true };
  private readonly random: Random;
  private readonly wait: (operation?: Operation) => Promise<void>;

  constructor(random: Random, wait: (operation?: Operation) => Promise<void> = async () => {}) {
    this.random = random;
    this.wait = wait;
  }

  get usedBytes() {
    return [...this.names.values()].reduce((sum, file) => sum + file.size, 0);
  }

  get isAlive() {
    return this.process.alive;
  }

  /** Like kill -9: the cache survives, and nothing that the process has begun will finish. */
  kill() {
    this.process.alive = false;
  }

  losePower() {
    this.kill();
    for (const change of this.unflushedNames.splice(0)) {
      if (this.random.oneIn(2)) changeNames(this.storedNames, change);
    }
    this.names = new Map(this.storedNames);
    for (const file of new Set(this.names.values())) file.losePower(this.random);
  }

  /** The file system as a new process sees it. */
  boot(): Files {
    this.kill();
    const process = { alive: true };
    this.process = process;

    const later = async <Result>(act: () => Result, operation?: Operation, name = '') => {
      await this.wait(operation);
      if (process.alive && operation !== undefined && this.killsDuring(operation, name)) this.kill();
      if (!process.alive) await new Promise(() => {});
      return act();
    };
    const fallibly = <Result>(operation: Operation, path: string, act: (name: string) => Result) => {
      const name = basename(path);
      const actUnlessFailing = () => {
        this.failIfDue(operation, name);
        return act(name);
      };
      return later(actUnlessFailing, operation, name);
    };

    const handleOf = (file: FakeFile, name: string): OpenFile => ({
      size: () => later(() => file.size),
      read: (into, position) =>
        later(() => file.read(into.subarray(0, this.shortened(into.length)), position)),
      write: (parts, position) => later(() => this.write(file, name, Buffer.concat(parts), position)),
      writeNow: (bytes, position) => {
        if (!process.alive) throw new Error('killed');
        return this.write(file, name, Buffer.from(bytes), position);
      },
      truncate: (length) => fallibly('truncate', name, () => file.truncate(length)),
      sync: () => {
        const finish = file.beginFlush(this.random);
        const flush = () => {
          const code = this.failure('sync', name);
          finish(code === undefined);
          if (code !== undefined) throw systemError(code, 'sync');
        };
        return later(flush, 'sync', name);
      },
      close: () => later(() => {}),
    });

    return {
      makeDirectory: () => later(() => {}),
      freeBytes: () => later(() => Math.max(0, this.capacityBytes - this.usedBytes)),
      lock: () => later(() => async () => {}),
      list: () => later(() => [...this.names.keys()]),
      open: (path, mode) =>
        mode === 'create'
          ? fallibly('open', path, (name) => handleOf(this.create(name), name))
          : later(() => handleOf(this.file(basename(path)), basename(path))),
      rename: (from, to) =>
        fallibly('rename', from, (name) =>
          this.changeNames([
            [basename(to), this.file(name)],
            [name, undefined],
          ]),
        ),
      remove: (path) => fallibly('remove', path, (name) => this.changeNames([[name, undefined]])),
      syncDirectory: (path) => {
        const covered = new Set(this.unflushedNames);
        return fallibly('syncDirectory', path, () => {
          for (const change of this.unflushedNames)
            if (covered.has(change)) changeNames(this.storedNames, change);
          this.unflushedNames = this.unflushedNames.filter((change) => !covered.has(change));
        });
      },
    };
  }

  file(name: string) {
    const file = this.names.get(name);
    if (file === undefined) throw systemError('ENOENT', `open ${name}`);
    return file;
  }

  private create(name: string) {
    if (this.names.has(name)) this.file(name).truncate(0);
    else this.changeNames([[name, new FakeFile()]]);
    return this.file(name);
  }

  private write(file: FakeFile, name: string, bytes: Buffer, position: number) {
    this.failIfDue('write', name);
    const room = Math.max(0, this.capacityBytes - this.usedBytes) + file.size - position;
    if (room <= 0) throw systemError('ENOSPC', 'write');
    let count = Math.min(this.shortened(bytes.length), room);
    if (this.killsDuring('write', name)) {
      this.kill();
      count = this.random.below(count + 1);
    }
    file.write(bytes.subarray(0, count), position);
    return count;
  }

  private shortened(length: number) {
    return this.shortTransfers && this.random.oneIn(6) ? 1 + this.random.below(length) : length;
  }

  private failIfDue(operation: Operation, name: string) {
    const code = this.failure(operation, name);
    if (code !== undefined) throw systemError(code, operation);
  }

  private changeNames(change: NameChange) {
    changeNames(this.names, change);
    this.unflushedNames.push(change);
  }
}
