import { type Bytes, wholeOf } from '../../protocol/bytes.js';
import type { Arena, Handle } from '../arena.js';
import { Chain, chainWords } from '../chain.js';
import { baseOf } from './runs.js';

export const stampBytes = 12;
const noStamp = wholeOf(Buffer.alloc(stampBytes));

/**
 * Items move, and have no handle. One that must be found from elsewhere starts with the handle of an _anchor_: a small
 * block whose first word `Sequences` keeps on the item's run. An anchor can also be on a chain, and carry a _stamp_.
 */
export class Anchors {
  readonly chain: Chain | undefined;
  private readonly stampStart: number;

  constructor(
    private readonly arena: Arena,
    chained: boolean,
  ) {
    this.chain = chained ? new Chain(arena) : undefined;
    this.stampStart = 4 + (chained ? chainWords * 4 : 0);
  }

  create(): Handle {
    return this.arena.allocate(this.stampStart / 4);
  }

  destroy(anchor: Handle): void {
    this.arena.free(anchor);
  }

  /** Points into the arena. */
  stampOf(anchor: Handle): Bytes | undefined {
    const { arena, stampStart } = this;
    if (!this.hasRoom(anchor)) return undefined;
    const address = arena.addressOf(anchor);
    const first = address + stampStart / 4;
    if ((arena.get(first) | arena.get(first + 1) | arena.get(first + 2)) === 0) return undefined;
    const start = baseOf(address) + stampStart;
    return { buffer: arena.bytesAt(address), start, end: start + stampBytes };
  }

  /** A stamp has `stampBytes`, which are not all zero. Without one, this takes the anchor's away. */
  setStamp(anchor: Handle, stamp: Bytes = noStamp): void {
    const held = this.hasRoom(anchor) ? stampBytes : 0;
    this.arena.splice(anchor, this.stampStart + held, this.stampStart, held, stamp);
  }

  /** An anchor grows for its first stamp, and never shrinks. */
  private hasRoom(anchor: Handle): boolean {
    return this.arena.sizeOf(anchor) * 4 >= this.stampStart + stampBytes;
  }
}
