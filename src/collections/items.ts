import type { Handle } from '../core/arena.js';
import type { Item } from '../core/runs/item.js';
import { ByteWriter } from '../protocol/bytes.js';
import type { Walk } from './walk.js';
import { Pace, stepsFor, stepsPerYield, type Work } from './work.js';

/**
 * The items of a view, one at a time, as JSON. Each call does a bounded amount of work, so a reader
 * can stop between any two. The collection must not be written while its items are in use.
 */
export interface Items {
  /** Moves to the next item, unless it already stands on one. `busy` means: call again. */
  seek(): 'item' | 'busy' | 'end';
  /** Writes the item that `seek` found, or some more of it. True once it is whole. */
  write(out: ByteWriter): boolean;
  /** Passes as many of the next `count` items as it can in O(log n), which may be none, and returns how many. */
  skip?(count: number): number;
}

export type WriteRecord<At = Item> = (out: ByteWriter, record: At) => void;

/** One item for each stop of a walk, or each that `selects` accepts. */
abstract class WalkedItems<At> implements Items {
  constructor(
    protected readonly walk: Walk<At>,
    private readonly selects: ((record: At) => boolean) | undefined,
  ) {}

  seek(): 'item' | 'busy' | 'end' {
    const { walk, selects } = this;
    for (let steps = 0; steps < stepsPerYield; steps++) {
      const { current } = walk;
      if (current === undefined) return 'end';
      if (selects === undefined || selects(current)) return 'item';
      walk.advance();
    }
    return 'busy';
  }

  skip(count: number): number {
    return this.selects === undefined ? (this.walk.skip?.(count) ?? 0) : 0;
  }

  abstract write(out: ByteWriter): boolean;
}

export class RecordItems<At> extends WalkedItems<At> {
  constructor(
    walk: Walk<At>,
    private readonly writeRecord: WriteRecord<At>,
    selects?: (record: At) => boolean,
  ) {
    super(walk, selects);
  }

  write(out: ByteWriter): boolean {
    this.writeRecord(out, this.walk.current as At);
    this.walk.advance();
    return true;
  }
}

/** How to write a key with its members, as `[key, [member, …]]`. */
export interface Grouping {
  readonly writeKey: WriteRecord<Handle>;
  readonly members: (key: Handle) => Walk<Item>;
  readonly writeMember: WriteRecord;
}

/** Items that are whole groups. A key may have millions of members, so it is written in parts. */
export class GroupItems extends WalkedItems<Handle> {
  private members: Walk<Item> | undefined = undefined;

  constructor(
    keys: Walk<Handle>,
    private readonly grouping: Grouping,
    selects?: (key: Handle) => boolean,
  ) {
    super(keys, selects);
  }

  write(out: ByteWriter): boolean {
    const { grouping } = this;
    const stopAt = out.length + 16 * 1024;
    if (this.members === undefined) {
      const key = this.walk.current as Handle;
      this.members = grouping.members(key);
      out.ascii('[');
      grouping.writeKey(out, key);
      out.ascii(',[');
    }
    for (let { members } = this, steps = 0; members.current !== undefined; steps++) {
      if (steps === stepsPerYield || out.length > stopAt) return false;
      grouping.writeMember(out, members.current);
      members.advance();
      if (members.current !== undefined) out.ascii(',');
    }
    out.ascii(']]');
    this.members = undefined;
    this.walk.advance();
    return true;
  }
}

export function* hasItem(items: Items): Work<boolean> {
  for (;;) {
    const found = items.seek();
    if (found !== 'busy') return found === 'item';
    yield;
  }
}

/** The items after the first `count`. Those that cannot be skipped at once are read and dropped, a few at a time. */
export function skipping(items: Items, count: number): Items {
  let left = count === 0 ? 0 : count - (items.skip?.(count) ?? 0);
  if (left === 0) return items;
  const dropped = new ByteWriter();
  return {
    seek() {
      for (const pace = new Pace(); left > 0; dropped.truncate(0)) {
        const found = items.seek();
        if (found !== 'item') return found;
        if (items.write(dropped)) left--;
        if (pace.due(stepsFor(dropped.length))) return 'busy';
      }
      return items.seek();
    },
    write: (out) => items.write(out),
  };
}

/** The first `count` items. */
export function limited(items: Items, count: number): Items {
  let left = count;
  return {
    seek: () => (left > 0 ? items.seek() : 'end'),
    write(out) {
      const isWhole = items.write(out);
      if (isWhole) left--;
      return isWhole;
    },
  };
}
