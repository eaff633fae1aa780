import { type Arena, type Handle, nil } from '../core/arena.js';
import type { Hasher } from '../core/hash.js';
import { Packer } from '../core/packing/packer.js';
import { Anchors, stampBytes } from '../core/runs/anchors.js';
import type { Item } from '../core/runs/item.js';
import { SortedItems } from '../core/runs/sorted-items.js';
import { type Bytes, FormatError, sameBytes, wholeOf } from '../protocol/bytes.js';

export const noDeadline = 0;
/** The year 10889: the most that a stamp holds. */
export const latestDeadlineMs = 2 ** 48 - 1;

/** A stamp holds the deadline and then the turn, in six bytes each, high byte first. */
const partBytes = stampBytes / 2;
const lastTurn = 2 ** 48 - 1;
const probeBuffer = Buffer.alloc(stampBytes);
const probe = wholeOf(probeBuffer);
const reference = new Packer();

function stampFor(deadlineMs: number, turn: number): Bytes {
  probeBuffer.writeUIntBE(deadlineMs, 0, partBytes);
  probeBuffer.writeUIntBE(turn, partBytes, partBytes);
  return probe;
}

/**
 * When entries expire. A deadline is the stamp on an entry's anchor, so an entry without one costs nothing.
 *
 * Entries with the same deadline take turns in the order they got it. That makes the order the same
 * after any replay, so the journal can say "the first 500 expired" even of a list with duplicates.
 */
export class Deadlines {
  readonly anchors: Anchors;
  private readonly byTime: SortedItems;

  /** With `chained`, every entry has an anchor, whether or not it has a deadline. */
  constructor(arena: Arena, hasher: Hasher, chained = false) {
    this.anchors = new Anchors(arena, chained);
    this.byTime = new SortedItems(arena, hasher, 1, (item) => this.anchors.stampOf(item.number(0)) as Bytes);
  }

  get isEmpty(): boolean {
    return this.byTime.size === 0;
  }

  get earliestMs(): number {
    return this.isEmpty ? Number.POSITIVE_INFINITY : this.read(this.earliest, 0);
  }

  /** The anchor of the entry that expires first. There must be one. */
  get earliest(): Handle {
    return this.byTime.first().number(0);
  }

  deadlineOf(entry: Item): number {
    return this.read(entry.anchor, 0);
  }

  /** The entry must have a deadline. */
  turnOf(entry: Item): number {
    return this.read(entry.anchor, partBytes);
  }

  /**
   * Gives the entry with this anchor, or with none, a deadline or none. Returns the anchor that the entry must then
   * start with, or nil. Only a snapshot names the `turn`.
   */
  set(held: Handle, deadlineMs: number, turn?: number): Handle {
    const { anchors, byTime } = this;
    if (held !== nil && this.read(held, 0) === deadlineMs) return held;
    if (deadlineMs === noDeadline && anchors.chain === undefined) {
      this.release(held);
      return nil;
    }
    const anchor = held || anchors.create();
    this.unstamp(anchor);
    if (deadlineMs === noDeadline) return anchor;
    const place = byTime.placeFor(stampFor(deadlineMs, turn ?? lastTurn));
    if (!place.done && sameBytes(anchors.stampOf(place.number(0)) as Bytes, probe))
      throw new FormatError('two stored deadlines have the same turn');
    const before = place.copy().previous();
    const tied = !before.done && this.read(before.number(0), 0) === deadlineMs;
    anchors.setStamp(
      anchor,
      stampFor(deadlineMs, turn ?? (tied ? this.read(before.number(0), partBytes) + 1 : 0)),
    );
    byTime.sequences.insert(place, reference.reset().number(anchor));
    return anchor;
  }

  /** The entry with this anchor, or with none, is going. */
  release(anchor: Handle): void {
    if (anchor === nil) return;
    this.unstamp(anchor);
    this.anchors.chain?.remove(anchor);
    this.anchors.destroy(anchor);
  }

  private unstamp(anchor: Handle): void {
    const { anchors, byTime } = this;
    const stamp = anchors.stampOf(anchor);
    if (stamp === undefined) return;
    const first = byTime.first();
    byTime.sequences.remove(first.number(0) === anchor ? first : byTime.seek(stamp));
    anchors.setStamp(anchor);
  }

  /** Zero if there is no stamp. */
  private read(anchor: Handle, offset: number): number {
    const stamp = anchor === nil ? undefined : this.anchors.stampOf(anchor);
    if (stamp === undefined) return 0;
    let value = 0;
    for (let at = stamp.start + offset; at < stamp.start + offset + partBytes; at++)
      value = value * 256 + stamp.buffer[at];
    return value;
  }
}
