import { type Handle, nil } from '../core/arena.js';
import { ByteWriter } from '../protocol/bytes.js';
import { stepsPerYield, type Work } from './work.js';

/**
 * The items of a view, one at a time, as JSON. Each call does a bounded amount of work, so a reader
 * can stop between any two. The collection must not be written while its items are in use.
 */
export interface Items {
  /** Moves to the next item, unless it already stands on one. `busy` means: call again. */
  seek(): 'item' | 'busy' | 'end';
  /** Writes the item that `seek` found, or some more of it. True once it is whole. */
  write(out: ByteWriter): boolean;
}

/** A route through records: where it starts, and what follows each. Nil ends it. */
export interface Walk {
  readonly first: Handle;
  readonly next: (record: Handle) => Handle;
}

export type WriteRecord = (out: ByteWriter, record: Handle) => void;

/** One item for each record of a walk, or each that `selects` accepts. */
abstract class WalkedItems implements Items {
  protected record: Handle;
  private readonly walk: Walk;
  private readonly selects: ((record: Handle) => boolean) | undefined;

  constructor(walk: Walk, selects: ((record: Handle) => boolean) | undefined) {
    this.record = walk.first;
    this.walk = walk;
    this.selects = selects;
  }

  seek(): 'item' | 'busy' | 'end' {
    for (let steps = 0; steps < stepsPerYield; steps++) {
      if (this.record === nil) return 'end';
      if (this.selects === undefined || this.selects(this.record)) return 'item';
      this.advance();
    }
    return 'busy';
  }

  abstract write(out: ByteWriter): boolean;

  protected advance(): void {
    this.record = this.walk.next(this.record);
  }
}

export class RecordItems extends WalkedItems {
  constructor(
    walk: Walk,
    private readonly writeRecord: WriteRecord,
    selects?: (record: Handle) => boolean,
  ) {
    super(walk, selects);
  }

  write(out: ByteWriter): boolean {
    this.writeRecord(out, this.record);
    this.advance();
    return true;
  }
}

/** How to write a key with its members, as `[key, [member, …]]`. */
export interface Grouping {
  readonly writeKey: WriteRecord;
  readonly members: (key: Handle) => Walk;
  readonly writeMember: WriteRecord;
}

/** Items that are whole groups. A key may have millions of members, so it is written in parts. */
export class GroupItems extends WalkedItems {
  private members: Walk | undefined = undefined;
  private member: Handle = nil;

  constructor(
    keys: Walk,
    private readonly grouping: Grouping,
    selects?: (record: Handle) => boolean,
  ) {
    super(keys, selects);
  }

  write(out: ByteWriter): boolean {
    const { grouping } = this;
    const stopAt = out.length + 16 * 1024;
    if (this.members === undefined) {
      this.members = grouping.members(this.record);
      this.member = this.members.first;
      out.ascii('[');
      grouping.writeKey(out, this.record);
      out.ascii(',[');
    }
    for (let steps = 0; this.member !== nil; steps++) {
      if (steps === stepsPerYield || out.length > stopAt) return false;
      if (this.member !== this.members.first) out.ascii(',');
      grouping.writeMember(out, this.member);
      this.member = this.members.next(this.member);
    }
    out.ascii(']]');
    this.members = undefined;
    this.advance();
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

/** The items after the first `count`. */
export function skipping(items: Items, count: number): Items {
  const out = new ByteWriter();
  for (let left = count; left > 0; ) {
    const found = items.seek();
    if (found === 'end') break;
    if (found === 'item' && items.write(out)) left--;
    out.truncate(0);
  }
  return items;
}
