import { ManymapError, messageOf } from '../../protocol/errors.js';
import { clearTimeout, setTimeout } from '../../protocol/real-time.js';
import type { Store } from '../store.js';
import { isDiskFull, isOutOfSpace, systemCodeOf, writeFailure } from './errors.js';
import { byteLengthOf, type Files, writeWholeFile } from './files.js';
import { Folder } from './folder.js';
import {
  fileHeaderBytes,
  formatVersion,
  frameHeaderBytes,
  frameTypes,
  newFileHeader,
} from './format/layout.js';
import { type Chunks, encodeSnapshot, writePieces } from './format/snapshot-file.js';
import { JournalWriter, probeBytes } from './journal-writer.js';
import { Mutex } from './mutex.js';
import { replayFolder } from './replay.js';
import { Reserve, type ReserveSettings } from './reserve.js';
import { systemFiles } from './system-files.js';

export type FsyncMode = 'always' | 'interval' | 'never';

export interface DiskStoreOptions {
  readonly directory: string;
  readonly fsync: FsyncMode;
  readonly log?: { warn(details: object, message: string): void };
  /** Without it, no space is kept in reserve. */
  readonly reserve?: ReserveSettings;
  readonly files?: Files;
  /** Returns a function that cancels the timer. */
  readonly setTimer?: (delayMs: number, callback: () => void) => () => void;
}

const flushIntervalMs = 1000;
/** Appends wait while a snapshot's start flushes the journal, so no mode lets more than this pile up. */
const mostUnflushedBytes = 8 * 1024 * 1024;

/** Creates the folder if need be, and holds its lock until `close`. */
export async function openDiskStore(options: DiskStoreOptions): Promise<Store> {
  const folder = new Folder(options.files ?? systemFiles, options.directory);
  try {
    await folder.files.makeDirectory(folder.directory);
    return new DiskStore(folder, await folder.lock('exclusive'), options);
  } catch (error) {
    if (systemCodeOf(error) === undefined) throw error;
    throw new ManymapError(
      isOutOfSpace(error) ? 'out_of_space' : 'unavailable',
      `cannot use ${folder.directory} as the data folder (${messageOf(error)}); --data-dir needs a folder that this user can write to`,
    );
  }
}

function setBackgroundTimer(delayMs: number, callback: () => void): () => void {
  const timer = setTimeout(callback, delayMs).unref();
  return () => clearTimeout(timer);
}

class DiskStore implements Store {
  journalBytes = 0;
  snapshotBytes = 0;
  private readonly journalMutex = new Mutex();
  /** Keeps a finished snapshot from removing files under a recovery, without making appends wait. */
  private readonly removalMutex = new Mutex();
  private readonly snapshotMutex = new Mutex();
  private readonly reserve: Reserve;
  /** The snapshot and the journals after it. Unlike `journalBytes`, it falls only once a snapshot is stored. */
  private storedBytes = 0;
  /** The journal has reached a limit on the size of a file, against which the reserve is no help. */
  private atFileSizeLimit = false;
  private state: 'unread' | 'open' | 'closed' = 'unread';
  /** Undefined until a new folder has had room for its first journal. */
  private journal: JournalWriter | undefined;
  private snapshotNumber = 1;
  private cancelFlushTimer: (() => void) | undefined;

  constructor(
    private readonly folder: Folder,
    private readonly unlock: () => Promise<void>,
    private readonly options: DiskStoreOptions,
  ) {
    this.reserve = new Reserve(folder, options.reserve ?? { maxFileBytes: 0, dataBytes: () => 0 });
  }

  get hasReserve(): boolean {
    return this.reserve.hasRoom && !this.atFileSizeLimit;
  }

  recover(apply: (chunk: Uint8Array) => void): Promise<void> {
    return this.journalMutex.run(async () => {
      if (this.state === 'closed') throw notOpen();
      const starting = this.state === 'unread';
      await this.journal?.close();
      await this.removalMutex.run(() => this.replay(apply));
      this.state = 'open';
      try {
        if (starting) await this.folder.removeTemporaries();
        await this.removalMutex.run(() => this.folder.removeBefore(this.snapshotNumber));
        if (starting) await this.openReserve();
        await this.reserve.spend(0, () => this.soundJournal());
        // A failed append may have drawn on the reserve, and has only now been cut off the journal.
        if (!starting) await this.reserve.refill(this.storedBytes);
      } catch (error) {
        if (starting && !isOutOfSpace(error)) throw error;
        this.warn(error, 'the data folder can be read, but not written');
      }
    });
  }

  append(chunks: readonly Uint8Array[], onlyRemoves = false): Promise<void> {
    return this.journalMutex.run(async () => {
      const { reserve } = this;
      const bytes = byteLengthOf(chunks);
      const framedBytes = bytes + chunks.length * frameHeaderBytes;
      if (this.state !== 'open') throw notOpen();
      if (!onlyRemoves && !reserve.covers(this.storedBytes + framedBytes)) {
        await reserve.cover(this.storedBytes, framedBytes);
      }
      const journal = await (onlyRemoves
        ? reserve.spend(framedBytes, () => this.write(chunks))
        : this.write(chunks));
      this.journalBytes += bytes;
      this.storedBytes += framedBytes;
      if (journal.end - journal.flushed >= mostUnflushedBytes) this.flushInBackground(journal);
      if (this.options.fsync === 'interval') this.scheduleFlush();
    });
  }

  saveSnapshot(chunks: AsyncIterable<Uint8Array>): Promise<void> {
    return this.snapshotMutex.run(async () => {
      const { reserve } = this;
      try {
        this.journalBytes = 0;
        const number = await this.journalMutex.run(async () => {
          await reserve.beginSnapshot(this.storedBytes);
          return reserve.spend(0, () => this.startNextJournal());
        });
        await this.writeSnapshot(number, chunks);
        await this.removalMutex.run(() => this.folder.removeBefore(number));
        this.storedBytes = this.snapshotBytes + (this.journal?.end ?? 0);
      } catch (error) {
        throw systemCodeOf(error) === undefined ? error : writeFailure(error);
      } finally {
        if (this.state === 'open') await reserve.endSnapshot(this.storedBytes);
      }
    });
  }

  probe(): Promise<void> {
    return this.journalMutex
      .run(async () => {
        const journal = await this.soundJournal();
        await this.reserve.cover(this.storedBytes, probeBytes);
        try {
          await journal.tryWriting();
          this.atFileSizeLimit = false;
        } finally {
          await journal.mend();
        }
      })
      .catch(failWrite);
  }

  close(): Promise<void> {
    // The lock must outlast a snapshot that is still being written.
    return this.snapshotMutex.run(() => this.journalMutex.run(() => this.shutDown()));
  }

  private async replay(apply: (chunk: Uint8Array) => void): Promise<void> {
    const { newest, tornBytes, ...replayed } = await replayFolder(this.folder, apply, this.journal);
    this.snapshotNumber = replayed.snapshotNumber;
    this.snapshotBytes = replayed.snapshotBytes;
    this.journalBytes = replayed.journalBytes;
    this.storedBytes = replayed.snapshotBytes + replayed.journalBytes;
    if (newest === undefined) return;
    const flushed = Math.min(this.journal?.flushed ?? newest.flushed, newest.end);
    this.journal = new JournalWriter(this.folder, { ...newest, flushed });
    if (tornBytes > 0) {
      const { path } = this.folder.source('journal', newest.header.number);
      this.options.log?.warn(
        { file: path, offset: newest.end, bytes: tornBytes },
        'trimming a torn tail from the journal: writes that were not flushed before a crash',
      );
    }
  }

  private async openReserve(): Promise<void> {
    if (await this.reserve.open(this.storedBytes)) return;
    this.options.log?.warn(
      { directory: this.folder.directory },
      'the disk has too little room to keep space for a snapshot; if it fills, only removing nearly everything will free it',
    );
  }

  private async write(chunks: readonly Uint8Array[]): Promise<JournalWriter> {
    const isReady = this.journal?.sound && this.journal.header.version === formatVersion;
    const journal = isReady ? (this.journal as JournalWriter) : await this.currentJournal().catch(failWrite);
    try {
      await journal.append(chunks, this.options.fsync === 'always');
    } catch (error) {
      this.atFileSizeLimit = (error as ManymapError).code === 'out_of_space' && !isDiskFull(error);
      throw error;
    }
    return journal;
  }

  private async soundJournal(): Promise<JournalWriter> {
    if (this.state !== 'open') throw notOpen();
    const isNewFolder = this.journal === undefined;
    this.journal ??= await JournalWriter.create(this.folder, 1, 0);
    if (!this.journal.sound) await this.journal.mend();
    // An empty snapshot, so that even the loss of the first journal is noticed.
    if (isNewFolder) await this.writeSnapshot(1, []);
    return this.journal;
  }

  /** A journal of an older format takes no appends, so that the release which wrote it refuses ours by their header. */
  private async currentJournal(): Promise<JournalWriter> {
    const journal = await this.soundJournal();
    return journal.header.version === formatVersion ? journal : this.follow(journal);
  }

  /** Returns the number of a journal that holds no append yet, and has no snapshot. */
  private async startNextJournal(): Promise<number> {
    const previous = await this.soundJournal();
    const { number } = previous.header;
    if (previous.end === fileHeaderBytes && number > this.snapshotNumber) return number;
    return (await this.follow(previous)).header.number;
  }

  /** Starts the journal after this one. */
  private async follow(previous: JournalWriter): Promise<JournalWriter> {
    await previous.flush();
    const next = await JournalWriter.create(this.folder, previous.header.number + 1, previous.end);
    this.journal = next;
    try {
      await next.mend();
      await previous.mark(frameTypes.next);
    } finally {
      await previous.close();
    }
    return next;
  }

  private async writeSnapshot(number: number, chunks: Chunks): Promise<void> {
    let bytes = 0;
    async function* counted(): AsyncGenerator<Uint8Array> {
      for await (const chunk of chunks) {
        bytes += chunk.length;
        yield chunk;
      }
    }
    await writeWholeFile(this.folder.files, this.folder.source('snapshot', number).path, (file) =>
      writePieces(this.reserve.lendTo(file), encodeSnapshot(newFileHeader('snapshot', number), counted())),
    );
    this.snapshotNumber = number;
    this.snapshotBytes = bytes;
  }

  private scheduleFlush(): void {
    this.cancelFlushTimer ??= (this.options.setTimer ?? setBackgroundTimer)(flushIntervalMs, () => {
      this.cancelFlushTimer = undefined;
      const { journal } = this;
      if (this.state !== 'open' || journal === undefined || journal.flushed === journal.end) return;
      this.flushInBackground(journal);
      this.scheduleFlush();
    });
  }

  /** After a failure, the next append or flush mends the journal first, and fails if it cannot. */
  private flushInBackground(journal: JournalWriter): void {
    if (journal.isFlushing) return;
    const flushing = journal.sound ? journal.flush() : this.journalMutex.run(() => this.soundJournal());
    flushing.catch((error) => this.warn(error, 'the journal could not be flushed'));
  }

  private async shutDown(): Promise<void> {
    if (this.state === 'closed') return;
    this.cancelFlushTimer?.();
    try {
      if (this.journal !== undefined && this.journal.flushed < this.journal.end) {
        await (await this.soundJournal()).flush();
      }
      if (this.journal?.sound) {
        await this.journal
          .mark(frameTypes.stop)
          .catch((error) => this.warn(error, 'the clean stop was not recorded'));
      }
    } catch (error) {
      throw writeFailure(error);
    } finally {
      this.state = 'closed';
      await Promise.resolve(this.journal?.close()).finally(this.unlock);
    }
  }

  private warn(error: unknown, message: string): void {
    this.options.log?.warn({ directory: this.folder.directory, reason: messageOf(error) }, message);
  }
}

function notOpen(): ManymapError {
  return new ManymapError('unavailable', 'the data folder is not open');
}

function failWrite(error: unknown): never {
  throw writeFailure(error);
}
