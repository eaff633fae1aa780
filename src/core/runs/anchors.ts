import { type Bytes, lengthOf } from '../../protocol/bytes.js';
import type { Arena, Handle } from '../arena.js';
import { Chain, chainWords } from '../chain.js';
import { baseOf } from './runs.js';

export const stampBytes = 12;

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
    if (this.arena.sizeOf(anchor) * 4 < this.stampStart + stampBytes) return undefined;
    const address = this.arena.addressOf(anchor);
    const start = baseOf(address) + this.stampStart;
    return { buffer: this.arena.bytesAt(address), start, end: start + stampBytes };
  }

  /** A stamp has `stampBytes`, or none to take it away. */
  setStamp(anchor: Handle, stamp: Bytes): void {
    const held = this.stampOf(anchor) === undefined ? 0 : stampBytes;
    if (held + lengthOf(stamp) > 0)
      this.arena.splice(anchor, this.stampStart + held, this.stampStart, held, stamp);
  }
}
