import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { ManymapError } from '../../protocol/errors.js';
import { isDiskFull, systemCodeOf } from './errors.js';
import { byteLengthOf, type OpenFile, withFile, writeFully } from './files.js';
import type { Folder } from './folder.js';
import { Mutex } from './mutex.js';

export interface ReserveSettings {
  /** The most of the reserve that is held in a file, where other programs cannot take it. 0 keeps no reserve. */
  readonly maxFileBytes: number;
  /** The size of the data in memory, which a snapshot seldom passes. */
  dataBytes(): number;
}

/** The file's name says whether the reserve is waived. Its size could not, since a crash may find it spent. */
export const reserveFileNames = { whole: 'reserve', waived: 'reserve-partial' };
/** What even an empty folder keeps, for removals and for the first blocks of new files. */
const baseBytes = 64 * 1024;
/** Given up beyond what a write needs, since a file system hands out whole blocks. */
const marginBytes = 16 * 1024;
/** The reserve is this many times the expected snapshot. The rest is for the records of removals. */
const snapshotFactor = 1.25;
/** The reserve is made for this much more data than there is, so that few appends have to look at it. */
const stepBytes = { least: 16 * 1024, most: 1024 * 1024, shareOfFree: 1 / 256 };
const fillerBytes = 256 * 1024;

/**
 * Disk space that only removals and snapshots may use. Removed data leaves the disk only when a snapshot
 * replaces the files that hold it, so there must always be room for one.
 *
 * The first part is a file of filler, which is cut shorter as its space is needed. Writing filler for all of a
 * large data set would halve the speed of loading it, so the rest is free space that ordinary appends leave alone.
 */
export class Reserve {
  private readonly mutex = new Mutex();
  private fileBytes = 0;
  /** The size of the stored data up to which the reserve is known to be enough. */
  private coveredBytes = -1;
  /** The folder had outgrown its disk before it had a reserve. It keeps only the base, so as to go on taking writes. */
  private waived = false;
  /** The snapshot under way: how much it has written, and whether the free space alone may be too little for it. */
  private snapshot:
    | { writtenBytes: number; readonly tight: boolean; readonly floorBytes: number }
    | undefined;

  constructor(
    private readonly folder: Folder,
    private readonly settings: ReserveSettings,
  ) {}

  /** Whether enough is left for some removals. */
  get hasRoom(): boolean {
    return this.fileBytes >= marginBytes;
  }

  /** Takes over the file of an earlier run. Returns false if the reserve has to be waived. */
  async open(storedBytes: number): Promise<boolean> {
    const { files, directory } = this.folder;
    const { whole, waived } = reserveFileNames;
    const names = await files.list(directory);
    const unwanted =
      this.settings.maxFileBytes === 0 ? [whole, waived] : names.includes(whole) ? [waived] : [];
    for (const name of unwanted) if (names.includes(name)) await files.remove(join(directory, name));
    if (this.settings.maxFileBytes === 0) return true;
    this.waived = !names.includes(whole);
    await this.withFiller(async () => {}).catch(() => {});
    await this.refill(storedBytes);
    return !this.waived;
  }

  covers(storedBytes: number): boolean {
    return storedBytes <= this.coveredBytes || this.settings.maxFileBytes === 0;
  }

  /** Sizes the reserve for a folder that is about to grow by `addedBytes`, or throws `out_of_space`. */
  cover(storedBytes: number, addedBytes: number): Promise<void> {
    if (this.settings.maxFileBytes === 0) return Promise.resolve();
    return this.mutex.run(async () => {
      this.coveredBytes = -1;
      const freeBytes = await this.freeBytes();
      const { least, most, shareOfFree } = stepBytes;
      const step = Math.min(Math.max(Math.floor(freeBytes * shareOfFree), least), most);
      const roomBytes = this.fileBytes + freeBytes - addedBytes;
      const fullBytes = this.sizeFor(storedBytes + addedBytes, step);
      // The waiver ends only with room to spare, or the next writes would be refused.
      if (this.waived && roomBytes >= fullBytes * 1.5) await this.endWaiver();
      const wantedBytes = this.waived ? baseBytes : fullBytes;
      const lentBytes = this.snapshot?.writtenBytes ?? 0;
      const fileBytes = Math.min(wantedBytes, Math.max(this.settings.maxFileBytes, 2 * baseBytes));
      const filled = await this.resize(Math.max(fileBytes - lentBytes, 0), this.snapshot === undefined);
      if (!filled || roomBytes < wantedBytes - lentBytes) throw onlyReserveLeft();
      this.coveredBytes = storedBytes + addedBytes + step;
    });
  }

  /** Takes back as much of the reserve as the disk allows. */
  async refill(storedBytes: number): Promise<void> {
    await this.cover(storedBytes, 0).catch(() => {});
  }

  /** Runs a write that is safe to repeat, and gives it more of the file each time that it finds the disk full. */
  async spend<Result>(bytes: number, write: () => Promise<Result>, floorBytes = 0): Promise<Result> {
    for (let wantedBytes = bytes + marginBytes; ; wantedBytes *= 2) {
      try {
        return await write();
      } catch (error) {
        if (!isDiskFull(error) || !(await this.release(wantedBytes, floorBytes))) throw error;
      }
    }
  }

  /** Until `endSnapshot`, what is written through `lendTo` counts as a part of the reserve. */
  async beginSnapshot(storedBytes: number): Promise<void> {
    const tight = this.fileBytes > 0 && (await this.freeBytes()) < 2 * this.sizeFor(storedBytes, 0);
    // A snapshot that turns out too large must leave something for the removals that go on beside it.
    const floorBytes = Math.floor(Math.min(baseBytes, this.fileBytes) / 2);
    this.snapshot = { writtenBytes: 0, tight, floorBytes };
    if (tight) await this.release(marginBytes, floorBytes);
  }

  /** On a tight disk the space is given up before it is needed, so that appends do not find the disk full. */
  lendTo(file: OpenFile): OpenFile {
    const { snapshot } = this;
    if (snapshot === undefined) return file;
    const write: OpenFile['write'] = async (parts, position) => {
      const bytes = Math.max(position + byteLengthOf(parts) - snapshot.writtenBytes, 0);
      snapshot.writtenBytes += bytes;
      if (snapshot.tight) await this.release(bytes, snapshot.floorBytes);
      return this.spend(bytes, () => file.write(parts, position), snapshot.floorBytes);
    };
    return { ...file, write };
  }

  endSnapshot(storedBytes: number): Promise<void> {
    this.snapshot = undefined;
    return this.refill(storedBytes);
  }

  private get path(): string {
    return join(this.folder.directory, reserveFileNames[this.waived ? 'waived' : 'whole']);
  }

  private async endWaiver(): Promise<void> {
    // If it stays, the next start removes it.
    await this.folder.files.remove(this.path).catch(() => {});
    this.waived = false;
    this.fileBytes = 0;
  }

  /** A snapshot is seldom larger than the files that it replaces, or than the data in memory. */
  private sizeFor(storedBytes: number, moreBytes: number): number {
    const snapshotBytes = Math.min(storedBytes, this.settings.dataBytes()) + moreBytes;
    return baseBytes + Math.ceil(snapshotBytes * snapshotFactor);
  }

  private freeBytes(): Promise<number> {
    return this.folder.files.freeBytes(this.folder.directory);
  }

  /** Returns whether any space was given up. */
  private release(bytes: number, floorBytes: number): Promise<boolean> {
    return this.mutex.run(async () => {
      const before = this.fileBytes;
      if (before > floorBytes && bytes > 0) await this.resize(Math.max(before - bytes, floorBytes), true);
      this.coveredBytes = -1;
      return this.fileBytes < before;
    });
  }

  /** Returns false if the disk was too full. Any other fault of the disk is left for the journal to meet. */
  private async resize(bytes: number, mayShrink: boolean): Promise<boolean> {
    if (bytes === this.fileBytes || (bytes < this.fileBytes && !mayShrink)) return true;
    try {
      await this.withFiller(async (file) => {
        if (bytes <= this.fileBytes) return file.truncate(bytes);
        // Zeros would take no space on a file system that compresses.
        const filler = randomBytes(Math.min(bytes - this.fileBytes, fillerBytes));
        for (let at = this.fileBytes; at < bytes; at += filler.length) {
          await writeFully(file, filler.subarray(0, bytes - at), at);
        }
      });
      return true;
    } catch (error) {
      return !isDiskFull(error);
    }
  }

  /** The size is read from the file before and after, since a failed write may have done a part. */
  private withFiller(use: (file: OpenFile) => Promise<void>): Promise<void> {
    const { files } = this.folder;
    const opening = files
      .open(this.path, 'write')
      .catch((error) =>
        systemCodeOf(error) === 'ENOENT' ? files.open(this.path, 'create') : Promise.reject(error),
      );
    return withFile(opening, async (file) => {
      this.fileBytes = await file.size();
      try {
        await use(file);
      } finally {
        this.fileBytes = await file.size();
      }
    });
  }
}

function onlyReserveLeft(): ManymapError {
  return new ManymapError(
    'out_of_space',
    "the data folder's disk is full, but for a reserve; remove data or free space, and writes resume",
  );
}
