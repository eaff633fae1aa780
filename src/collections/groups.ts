import { mostCompared } from '../core/packing/field-reader.js';
import { setWideNumber } from '../core/packing/fields.js';
import { Packer } from '../core/packing/packer.js';
import type { Json } from '../protocol/json.js';
import type { Limits } from '../protocol/limits.js';
import { keyFrom, valueFrom } from './handler.js';
import type { KeyedCollection } from './keyed-collection.js';

const enoughBytes = 16 * 1024;
/** Whatever `Packer.simple` takes is shorter than this as JSON. */
const longestSimple = 65;

/**
 * Packs the body of a bulk effect, which is _groups_: a key, the count of its items, and those. Bulk writes, the
 * journal and snapshots all hold entries so, and a run takes them as they are.
 */
export class GroupPacker extends Packer {
  /** In all groups since `reset`, and in the open one. */
  items = 0;
  inGroup = 0;
  private countAt = -1;

  /** Whether the open group must end here. */
  get isGroupFull(): boolean {
    return this.inGroup === mostCompared || this.end >= enoughBytes * 2;
  }

  /** Whether the body should end before another group. */
  isFull(enoughItems: number): boolean {
    return this.items >= enoughItems || this.end >= enoughBytes;
  }

  override reset(): this {
    this.items = 0;
    this.inGroup = 0;
    this.countAt = -1;
    return super.reset();
  }

  /** Follows a group's key. */
  openGroup(): void {
    this.countAt = this.end;
    this.inGroup = 0;
    this.wideNumber(0);
  }

  /** Follows each item. */
  countItem(): void {
    this.items++;
    setWideNumber(this.buffer, this.countAt, ++this.inGroup);
  }
}

/** Checks and packs a key, row or column, as `keyFrom` would encode it. */
export function packKey(out: Packer, like: KeyedCollection, key: Json, field: string, limits: Limits): void {
  const isPacked = like.keyEquivalence.exact && limits.maxKeyBytes >= longestSimple && out.simple(key);
  if (!isPacked) out.json(keyFrom(like, key, field, limits));
}

export function packValue(out: Packer, like: KeyedCollection, value: Json, limits: Limits): void {
  const isPacked = like.valueEquivalence.exact && limits.maxValueBytes >= longestSimple && out.simple(value);
  if (!isPacked) out.json(valueFrom(like, value, 'value', limits));
}
