import { PagePool } from './page.js';
import type { UndoLog } from './undo-log.js';
/** Growth was refused: by the server's memory cap, or because one structure has no addresses left. */
export class CapacityError extends Error {
  override readonly name = 'CapacityError';

  constructor(readonly bound: 'memory' | 'addresses') {
    super(`out of ${bound}`);
  }
}

export type WriteMode = 'growing' | 'removing' | 'exempt';

/** Running counts of work that its caller cannot see. Only the difference across a call means anything. */
export class Effort {
  /** Steps spent on writing records and their bytes, on indexes, and on copying pages. One is about a small put. */
  steps = 0;
  /** Entries walked by calls that cannot yield: searching a list, or telling many live views of a write. */
  walked = 0;
}

/** What the arenas of one server share. It counts the bytes that they hold; a page shared by forks counts once. */
export class MemoryMeter {
  readonly effort = new Effort();
  readonly sparePages = new PagePool();
  readonly spareLogs: UndoLog[] = [];
  usedBytes = 0;
  /** The cap binds only while a write that can be refused is running: never in recovery, a rollback or expiry. */
  writing: WriteMode = 'exempt';

  constructor(readonly capBytes = Number.POSITIVE_INFINITY) {}

  /** Counts bytes that are taken regardless, or given back when negative. */
  add(bytes: number): void {
    this.usedBytes += bytes;
  }

  hasRoom(bytes: number): boolean {
    return this.usedBytes + bytes <= this.capBytes;
  }

  /** Copying a shared page adds no data, so it goes on past the cap: by a quarter, or for a delete to twice the cap. */
  allowCopy(): void {
    if (this.writing === 'exempt') return;
    if (this.usedBytes > this.capBytes * (this.writing === 'removing' ? 2 : 1.25))
      throw new CapacityError('memory');
  }

  allowGrowth(bytes: number): void {
    if (this.writing === 'growing' && !this.hasRoom(bytes)) throw new CapacityError('memory');
  }
}
