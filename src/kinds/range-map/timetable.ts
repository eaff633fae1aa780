import { noDeadline } from '../../collections/deadlines.js';
import type { Cut } from '../../collections/ranges/range.js';
import type { Arena } from '../../core/arena.js';
import type { Hasher } from '../../core/hash.js';
import { Packer } from '../../core/packing/packer.js';
import { SortedItems } from '../../core/runs/sorted-items.js';
import { type Bytes, ByteWriter, emptyBytes } from '../../protocol/bytes.js';

const deadlineBytes = 6;
const scratch = new ByteWriter();
const built = new Packer();

/** A deadline in six bytes, high byte first, and then a cut. No deadline takes no bytes. */
export function stampOf(deadlineMs: number, lower: Cut = emptyBytes): Bytes {
  if (deadlineMs === noDeadline) return emptyBytes;
  scratch.reserve(deadlineBytes);
  scratch.end = scratch.buffer.writeUIntBE(deadlineMs, scratch.end, deadlineBytes);
  scratch.bytes(lower);
  return scratch.finish();
}

export function deadlineIn({ buffer, start, end }: Bytes): number {
  let deadlineMs = 0;
  for (let at = start; at < Math.min(end, start + deadlineBytes); at++)
    deadlineMs = deadlineMs * 256 + buffer[at];
  return deadlineMs;
}

/** The entries of a range map that have a deadline, in the order they expire. Each is known by its lower cut. */
export class Timetable {
  private readonly stamps: SortedItems;

  constructor(arena: Arena, hasher: Hasher) {
    this.stamps = new SortedItems(arena, hasher, 1, (item) => item.plain(0));
  }

  get isEmpty(): boolean {
    return this.stamps.size === 0;
  }

  get earliestMs(): number {
    return this.isEmpty ? Number.POSITIVE_INFINITY : deadlineIn(this.stamps.first().plain(0));
  }

  /** The entry that expires first. There must be one. */
  get earliest(): Cut {
    const stamp = this.stamps.first().plain(0);
    return { ...stamp, start: stamp.start + deadlineBytes };
  }

  add(deadlineMs: number, lower: Cut): void {
    const stamp = stampOf(deadlineMs, lower);
    this.stamps.add(stamp, built.reset().plain(stamp));
  }

  remove(deadlineMs: number, lower: Cut): void {
    this.stamps.remove(stampOf(deadlineMs, lower));
  }
}
