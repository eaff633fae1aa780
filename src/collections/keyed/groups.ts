import { mostCompared } from '../../core/packing/field-reader.js';
import { setWideNumber } from '../../core/packing/fields.js';
import { Packer } from '../../core/packing/packer.js';

const enoughBytes = 16 * 1024;

/**
 * Packs the body of a bulk effect, which is _groups_: a key, the count of its items, and those. Bulk writes, the
 * journal and snapshots all hold entries so, and a run takes them as they are.
 */
export class GroupPacker extends Packer {
  /** In all groups since `reset`, and in the open one. */
  items = 0;
  inGroup = 0;
  private countAt = -1;

  /** Whether the open group must end here. Its key does not count, or a long one would be repeated for every item. */
  get isGroupFull(): boolean {
    return this.inGroup === mostCompared || this.end - this.countAt >= enoughBytes * 2;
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
