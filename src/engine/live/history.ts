import type { MemoryMeter } from '../../core/meter.js';
import type { Limits } from '../../protocol/limits.js';
import type { LiveMessage } from '../backend.js';

/** About what keeping a message costs beside its bytes. */
const overheadBytes = 256;

/** A change that was sent, kept so that a subscriber who missed it can have it. */
export interface HistoryEntry {
  readonly revision: number;
  readonly message: LiveMessage;
  readonly owner: ViewHistory;
  /** The next change of the same view. */
  next: HistoryEntry | undefined;
  /** Its neighbours among the changes of all views. */
  older: HistoryEntry | undefined;
  newer: HistoryEntry | undefined;
}

/** The changes kept for all views, oldest first, within one limit. Those on their way to it have a limit of their own. */
export class History {
  private oldest: HistoryEntry | undefined = undefined;
  private newest: HistoryEntry | undefined = undefined;
  private bytes = 0;
  private pendingBytes = 0;

  constructor(
    readonly limits: Limits,
    private readonly meter: MemoryMeter,
  ) {}

  /** It takes an eighth of the memory cap at most, or it would crowd out the data of a small server. */
  private get mostBytes(): number {
    return Math.min(this.limits.maxHistoryBytes, this.meter.capBytes / 8);
  }

  /** Counts changes that are being gathered, or wait for the store; or with a negative number, no longer do. Says whether they fit. */
  countPending(bytes: number): boolean {
    this.pendingBytes += bytes;
    this.meter.add(bytes);
    return this.pendingBytes <= Math.min(this.limits.maxPendingBytes, this.meter.capBytes / 8);
  }

  add(kept: HistoryEntry): void {
    kept.older = this.newest;
    if (this.newest === undefined) this.oldest = kept;
    else this.newest.newer = kept;
    this.newest = kept;
    this.count(sizeOf(kept));
    while (this.bytes > this.mostBytes) this.oldest?.owner.dropOldest();
  }

  remove(kept: HistoryEntry): void {
    if (kept.older === undefined) this.oldest = kept.newer;
    else kept.older.newer = kept.newer;
    if (kept.newer === undefined) this.newest = kept.older;
    else kept.newer.older = kept.older;
    this.count(-sizeOf(kept));
  }

  private count(bytes: number): void {
    this.bytes += bytes;
    this.meter.add(bytes);
  }
}

/** The changes of one view: every one after the revision `floor`. */
export class ViewHistory {
  private first: HistoryEntry | undefined = undefined;
  private last: HistoryEntry | undefined = undefined;
  private bytes = 0;

  constructor(
    private readonly all: History,
    public floor: number,
  ) {}

  add(revision: number, message: LiveMessage): void {
    const kept = { revision, message, owner: this, next: undefined, older: undefined, newer: undefined };
    if (this.last === undefined) this.first = kept;
    else this.last.next = kept;
    this.last = kept;
    this.bytes += sizeOf(kept);
    this.all.add(kept);
    while (this.bytes > this.all.limits.maxViewHistoryBytes) this.dropOldest();
  }

  /** The first change after a revision. */
  after(revision: number): HistoryEntry | undefined {
    if (this.last === undefined || this.last.revision <= revision) return undefined;
    let kept = this.first;
    while (kept !== undefined && kept.revision <= revision) kept = kept.next;
    return kept;
  }

  dropOldest(): void {
    const { first } = this;
    if (first === undefined) return;
    this.floor = first.revision;
    this.first = first.next;
    if (this.first === undefined) this.last = undefined;
    this.bytes -= sizeOf(first);
    this.all.remove(first);
  }

  restart(floor: number): void {
    while (this.first !== undefined) this.dropOldest();
    this.floor = floor;
  }
}

function sizeOf({ message }: HistoryEntry): number {
  return message.json.length + overheadBytes;
}
