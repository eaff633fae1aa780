import { type Arena, type Handle, nil } from '../core/arena.js';
import type { Hasher } from '../core/hash.js';
import { HashIndex } from '../core/hash-index.js';
import { RecordLayout } from '../core/layout.js';
import { SortedIndex } from '../core/sorted-index.js';
import { type Bytes, FormatError, wholeOf } from '../protocol/bytes.js';

export const noDeadline = 0;
/** The year 10889: the most that a stamp holds. */
export const latestDeadlineMs = 2 ** 48 - 1;

/** A stamp points to its entry, and holds the deadline in six bytes and the turn in five, high byte first. */
const layout = new RecordLayout();
const entryField = layout.field();
const stampShape = layout.shape(1);
const deadlineBytes = 6;
const turnBytes = 5;
const lastTurn = 2 ** 40 - 1;
const probeBuffer = Buffer.alloc(deadlineBytes + turnBytes);
const probe = wholeOf(probeBuffer);

function keyFor(deadlineMs: number, turn: number): Bytes {
  probeBuffer.writeUIntBE(deadlineMs, 0, deadlineBytes);
  probeBuffer.writeUIntBE(turn, deadlineBytes, turnBytes);
  return probe;
}

/**
 * When entries expire. The deadlines stand beside the entries, not in them, so an entry without one
 * costs nothing.
 *
 * Entries with the same deadline take turns in the order they got it. That makes the order the same
 * after any replay, so the journal can say "the first 500 expired" even of a list with duplicates.
 */
export class Deadlines {
  private readonly byEntry: HashIndex;
  private readonly byTime: SortedIndex;

  constructor(
    private readonly arena: Arena,
    hasher: Hasher,
  ) {
    this.byEntry = new HashIndex(arena, hasher, 1);
    this.byTime = new SortedIndex(arena, (stamp) => stampShape.blob(arena, stamp, 0));
  }

  get earliestMs(): number {
    const stamp = this.byTime.first();
    return stamp === nil ? Number.POSITIVE_INFINITY : this.read(stamp, 0, deadlineBytes);
  }

  /** The entry that expires first. There must be one. */
  get earliest(): Handle {
    return entryField.get(this.arena, this.byTime.first());
  }

  deadlineOf(entry: Handle): number {
    const stamp = this.stampOf(entry);
    return stamp === nil ? noDeadline : this.read(stamp, 0, deadlineBytes);
  }

  /** The entry must have a deadline. */
  turnOf(entry: Handle): number {
    return this.read(this.stampOf(entry), deadlineBytes, turnBytes);
  }

  /** Gives an entry a deadline, or none, and says whether that changed anything. */
  set(entry: Handle, deadlineMs: number): boolean {
    if (this.deadlineOf(entry) === deadlineMs) return false;
    this.clear(entry);
    if (deadlineMs !== noDeadline) {
      const before = this.byTime.floor(nil, keyFor(deadlineMs, lastTurn), true);
      const tied = before !== nil && this.read(before, 0, deadlineBytes) === deadlineMs;
      this.add(entry, deadlineMs, tied ? this.read(before, deadlineBytes, turnBytes) + 1 : 0);
    }
    return true;
  }

  /** Puts back a deadline with the turn that a snapshot recorded. */
  restore(entry: Handle, deadlineMs: number, turn: number): void {
    const key = keyFor(deadlineMs, turn);
    const taken = this.byTime.floor(nil, key, true) !== this.byTime.floor(nil, key, false);
    if (entry === nil || deadlineMs === noDeadline || taken || this.stampOf(entry) !== nil) {
      throw new FormatError('a stored deadline has no entry of its own');
    }
    this.add(entry, deadlineMs, turn);
  }

  clear(entry: Handle): void {
    const stamp = this.stampOf(entry);
    if (stamp === nil) return;
    this.byEntry.remove(stamp);
    this.byTime.remove(nil, stamp);
    stampShape.destroy(this.arena, stamp);
  }

  /** Hands an entry's deadline, and its turn, to the record that takes its place. */
  transfer(entry: Handle, replacement: Handle): void {
    const stamp = this.stampOf(entry);
    if (stamp === nil) return;
    this.byEntry.remove(stamp);
    entryField.set(this.arena, stamp, replacement);
    this.byEntry.insert(stamp);
  }

  private add(entry: Handle, deadlineMs: number, turn: number): void {
    const stamp = stampShape.create(this.arena, keyFor(deadlineMs, turn));
    entryField.set(this.arena, stamp, entry);
    this.byEntry.insert(stamp);
    this.byTime.insert(nil, stamp);
  }

  private stampOf(entry: Handle): Handle {
    return this.byTime.first() === nil ? nil : this.byEntry.find(entry, nil);
  }

  private read(stamp: Handle, offset: number, count: number): number {
    const { buffer, start } = stampShape.blob(this.arena, stamp, 0);
    let value = 0;
    for (let at = start + offset; at < start + offset + count; at++) value = value * 256 + buffer[at];
    return value;
  }
}
