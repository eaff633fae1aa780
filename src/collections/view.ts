import type { Cursor } from '../core/runs/cursor.js';
import type { Item } from '../core/runs/item.js';
import type { Bytes } from '../protocol/bytes.js';
import type { Json, JsonObject } from '../protocol/json.js';
import type { Items } from './items.js';
import type { Range } from './ranges/range.js';

/** An items read with its fields checked. It fits every collection of the definition that it was made for. */
export interface View<Of> {
  /** Whether a subscriber's copy keeps the order of the read; otherwise it is a bag. */
  readonly ordered: boolean;
  /** Whether it is an ordered view even without steps, so that each change that is sent has an index. */
  readonly indexed?: true;
  /** The order that live steps can work on, if there is one. */
  readonly order?: ListedOrder<Of> | SortedOrder<Of> | DerivedOrder<Of>;
  /** Which writes can change the view. */
  topic(): Topic;
  items(collection: Of): Items;
  /** Turns what one commit does to the collection into changes of this view. */
  follow(collection: Of, changes: Changes): Follower<never>;
}

/** The structure knows the place of each item, and tells it with each change. Its items skip in O(log n). */
export interface ListedOrder<Of> {
  readonly type: 'listed';
  sizeIn(collection: Of): number;
  reversed(): View<Of>;
}

/** The structure keeps the items sorted, and each has a key of its own. */
export interface SortedOrder<Of> {
  readonly type: 'sorted';
  /** Ascends in the order of the view. */
  readonly keyOf: (item: Json) => Bytes;
  /** Whether its items skip in O(log n). */
  readonly skipsFast: boolean;
  reversed(): View<Of>;
}

/** The view is what some steps of a query make of another. */
export interface DerivedOrder<Of> {
  readonly type: 'derived';
  readonly base: View<Of>;
  readonly steps: readonly JsonObject[];
  /** Whether a read must run them too, since the view's own `items` are only those of its base. */
  readonly needsSteps: boolean;
}

/** How a read with one answer is kept current. */
export type Watch<Of> =
  /** It is quick, and is run again after each write to the topic. */
  | { readonly topic: Topic }
  /** It answers whether a view has an item. */
  | { readonly anyOf: View<Of> }
  /** It answers the place of one item among those of a view, in the order of their keys. */
  | {
      readonly placeIn: View<Of>;
      readonly keyOf: (item: Json) => Bytes;
      itemIn(collection: Of): Json | undefined;
    };

/** The first axis is keys, rows, or a range set's line; the second is a multimap's values or a table's columns. */
export type Axis = 0 | 1;

export type Topic =
  | { readonly type: 'all' }
  | { readonly type: 'point'; readonly axis: Axis; readonly point: Bytes }
  | { readonly type: 'pair'; readonly first: Bytes; readonly second: Bytes }
  | { readonly type: 'range'; readonly axis: Axis; readonly range: Range };

export function wholeTopic(): Topic {
  return { type: 'all' };
}

/** How an entry was picked: by its value or keys, by its index in a list, or by its deadline. */
export type Cause = 'value' | 'index' | 'expiry';

/** An entry or cell is about to change: `old` alone is a removal, `entry` alone an addition, and both an update. */
export interface EntryChange {
  readonly old: Item | undefined;
  readonly entry: Item | undefined;
  /** Where it is, or is going, among those of its key or row. */
  readonly place: Cursor;
  readonly cause: Cause;
}

/** Hears of each change to a collection just before it is made. What it is given holds only for the call. */
export interface Follower<Change = EntryChange> {
  changing(change: Change): void;
  /** The collection is new and empty, and the view has been cleared. Only a view that then has items needs this. */
  cleared?(): void;
  /** The commit's last write has been made. */
  settle(): void;
}

/** Takes the changes of one view in one commit. Items are JSON text. */
export interface Changes {
  /** Whether places matter. */
  readonly ordered: boolean;
  /** Whether every change must have its index, and not only those that its item would not find. */
  readonly placed: boolean;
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
  ofRange<Change>(range: Range): readonly Follower<Change>[];
}
