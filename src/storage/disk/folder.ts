import { join } from 'node:path';
import { ManymapError } from '../../protocol/errors.js';
import { type StoredFile, systemCodeOf } from './errors.js';
import { type Files, temporarySuffix } from './files.js';

type StoredKind = 'journal' | 'snapshot';

export const lockFileName = 'lock';
const namePattern = /^(journal|snapshot)-(\d{10})\.mm$/;

/**
 * The names in a data folder. Journals are numbered from 1 without gaps, and snapshot N stands for
 * every journal below N. Files with other names are left alone.
 */
export class Folder {
  constructor(
    readonly files: Files,
    readonly directory: string,
  ) {}

  source(kind: StoredKind, number: number): StoredFile {
    return {
      path: join(this.directory, `${kind}-${String(number).padStart(10, '0')}.mm`),
      remedy:
        'Restore a backup with "manymap restore", or salvage what is intact with ' +
        `"manymap repair --data-dir ${this.directory} --to NEW_FOLDER".`,
    };
  }

  /** The numbers of the files of each kind, rising. */
  async list(): Promise<Record<StoredKind, number[]>> {
    const numbers: Record<StoredKind, number[]> = { journal: [], snapshot: [] };
    for (const name of (await this.files.list(this.directory)).sort()) {
      const match = namePattern.exec(name);
      if (match !== null) numbers[match[1] as StoredKind].push(Number(match[2]));
    }
    return numbers;
  }

  /** A server takes the exclusive lock, and a tool that only reads takes the shared one. */
  async lock(mode: 'exclusive' | 'shared'): Promise<() => Promise<void>> {
    const release = await this.files.lock(join(this.directory, lockFileName), mode).catch((error) => {
      // A copy of a folder may lack the file, and then no server is using it.
      if (mode === 'shared' && systemCodeOf(error) === 'ENOENT') return async () => {};
      throw error;
    });
    if (release !== undefined) return release;
    throw new ManymapError(
      'unavailable',
      `the data folder ${this.directory} is in use by another Manymap process; stop that one, or choose another --data-dir`,
    );
  }

  sync(): Promise<void> {
    return this.files.syncDirectory(this.directory);
  }

  /** Removes what a snapshot has replaced, once that snapshot's name is durable. */
  async removeBefore(snapshotNumber: number): Promise<void> {
    await this.sync();
    const numbers = await this.list();
    for (const kind of ['snapshot', 'journal'] as const) {
      for (const number of numbers[kind].filter((number) => number < snapshotNumber)) {
        await this.files.remove(this.source(kind, number).path);
      }
    }
  }

  async removeTemporaries(): Promise<void> {
    for (const name of await this.files.list(this.directory)) {
      if (name.endsWith(temporarySuffix) && namePattern.test(name.slice(0, -temporarySuffix.length))) {
        await this.files.remove(join(this.directory, name));
      }
    }
  }
}
