import type { Handle } from '../core/arena.js';
import type { Bytes } from '../protocol/bytes.js';
import type { Items } from './items.js';
import type { Range } from './ranges/range.js';

/** An items read with its fields checked. It fits every collection of the definition that it was made for. */
export interface View<Of> {
  /** Whether a subscriber's copy keeps the order of the read; otherwise it is a bag. */
  readonly ordered: boolean;
  /** Which writes can change the view. */
  topic(): Topic;
  items(collection: Of): Items;
  /** Turns what one commit does to the collection into changes of this view. */
  follow(collection: Of, changes: Changes): Follower;
}

/** The first axis is keys, rows, or a range set's line; the second is a multimap's values or a table's columns. */
export type Axis = 0 | 1;

export type Topic =
  | { readonly type: 'all' }
  | { readonly type: 'point'; readonly axis: Axis; readonly point: Bytes }
  | { readonly type: 'range'; readonly axis: Axis; readonly range: Range };

export function wholeTopic(): Topic {
  return { type: 'all' };
}

/** The `index` of an expiring list entry, whose place only a walk can tell. */
export const unknownIndex = -1;

/**
 * Hears of each entry, cell or range as it changes, while the record is in place and can be read.
 * `index` is a list entry's place, given when the first equal item might be the wrong one.
 */
export interface Follower {
  added(record: Handle, index?: number): void;
  removing(record: Handle, index?: number): void;
  overwriting(record: Handle): void;
  overwritten(record: Handle, index?: number): void;
  /** The collection is new and empty, and the view has been cleared. Only a view that then has items needs this. */
  cleared?(): void;
  /** The commit's last write has been made. */
  settle(): void;
}

/** Takes the changes of one view in one commit. Items are JSON text. */
export interface Changes {
  /** Whether places matter. */
  readonly ordered: boolean;
  /** One change past this size overflows. */
  readonly mostBytes: number;
  /** Whether there are too many to send, so that describing more is wasted. */
  readonly overflowed: boolean;
  /** `old` alone is a removal, `item` alone an addition, both an update and neither nothing. */
  change(old: string | undefined, item: string | undefined, index?: number): void;
  /** Counts bytes that a follower keeps until the commit. Too many overflow. */
  hold(bytes: number): void;
  /** The view has just lost its last item, so one `clear` can stand for the changes so far. */
  emptied(): void;
  overflow(): void;
}

/** Finds the followers that a write concerns, without looking at the others. */
export interface Audience {
  ofPoint(first: Bytes, second: Bytes): readonly Follower[];
  ofRange(range: Range): readonly Follower[];
}
