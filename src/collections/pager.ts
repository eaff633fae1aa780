import { type Bytes, ByteWriter, lengthOf } from '../protocol/bytes.js';
import { retain } from '../protocol/canonical.js';
import type { ManymapError } from '../protocol/errors.js';
import { type Limits, pastLimit } from '../protocol/limits.js';
import type { Items } from './items.js';
import { stepsFor, stepsPerYield, type Work } from './work.js';

export interface ItemPage {
  /** A JSON array. */
  readonly items: Bytes;
  readonly more: boolean;
}

export interface PageBounds {
  readonly mostItems: number;
  /** The page ends with the item that reaches this size. */
  readonly enoughBytes: number;
  /** The page never passes this size. An item that would is kept for the next, or is `tooLarge` alone. */
  readonly mostBytes: number;
  /** Whether all of the items must fit. */
  readonly whole: boolean;
  tooLarge(): ManymapError;
}

export function replyBounds(limits: Limits, advice: string, mostItems?: number): PageBounds {
  return {
    mostItems: mostItems ?? Number.POSITIVE_INFINITY,
    enoughBytes: Number.POSITIVE_INFINITY,
    mostBytes: limits.maxReplyBytes,
    whole: mostItems === undefined,
    tooLarge: () => pastLimit('the reply', 'maxReplyBytes', limits, advice),
  };
}

/** Most pages are small and are done in one step, so they share a writer. */
const shared = new ByteWriter();

/** Cuts items into pages. */
export class Pager {
  private out = shared;
  private count = 0;
  /** Where the item being written starts, its comma included; -1 between items. */
  private itemStart = -1;
  /** An item that did not fit the page before. */
  private carried: Bytes | undefined = undefined;

  constructor(private readonly items: Items) {}

  /** Does a bounded share of the next page, and returns the page once it is done. */
  step(bounds: PageBounds): ItemPage | undefined {
    const { items, out } = this;
    if (out === shared) this.open(bounds);
    for (let steps = 0; steps < stepsPerYield; ) {
      const before = out.length;
      if (this.itemStart < 0) {
        const found = items.seek();
        if (found === 'busy') break;
        if (found === 'end') return this.close(false);
        if (this.count >= bounds.mostItems || (this.count > 0 && before >= bounds.enoughBytes))
          return this.close(true);
        this.itemStart = before;
        if (this.count > 0) out.ascii(',');
      }
      const complete = items.write(out);
      if (out.length >= bounds.mostBytes) {
        const alone = this.count === 0 || out.length - this.itemStart >= bounds.mostBytes;
        if (bounds.whole || this.count === 0) throw bounds.tooLarge();
        if (complete || alone) return this.carry();
      }
      if (!complete) break;
      this.itemStart = -1;
      this.count++;
      steps += stepsFor(out.length - before);
    }
    if (out === shared) {
      this.out = new ByteWriter();
      this.out.bytes(shared.finish());
    }
    return undefined;
  }

  *page(bounds: PageBounds): Work<ItemPage> {
    for (;;) {
      const page = this.step(bounds);
      if (page !== undefined) return page;
      yield;
    }
  }

  private open(bounds: PageBounds): void {
    shared.truncate(0);
    shared.ascii('[');
    this.count = 0;
    if (this.carried === undefined) return;
    if (lengthOf(this.carried) + 2 > bounds.mostBytes) throw bounds.tooLarge();
    shared.bytes(this.carried);
    this.carried = undefined;
    this.count = 1;
  }

  /** Ends the page before its last item. If that one is unfinished, it is too large for the next page too. */
  private carry(): ItemPage {
    const { out } = this;
    const start = out.end - out.length + this.itemStart + 1;
    this.carried = retain({ buffer: out.buffer, start, end: out.end });
    out.truncate(this.itemStart);
    this.itemStart = -1;
    return this.close(true);
  }

  private close(more: boolean): ItemPage {
    const { out } = this;
    out.ascii(']');
    this.out = shared;
    return { items: out.finish(), more };
  }
}

/** All of the items as the result of a write that is about to remove them. */
export function* listRemoved(items: Items, limits: Limits): Work<Bytes> {
  const page = yield* new Pager(items).page(replyBounds(limits, 'pass quiet to get a count'));
  return page.items;
}
