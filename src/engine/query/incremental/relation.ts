import type { Collection } from '../../../collections/collection.js';
import type { View } from '../../../collections/view.js';
import type { Work } from '../../../collections/work.js';
import type { Bytes } from '../../../protocol/bytes.js';
import type { Json } from '../../../protocol/json.js';
import type { Stream } from '../stream.js';
import type { Delta } from './delta.js';
import type { Row } from './row.js';
import type { State } from './state.js';

/** Takes over the duty to release something. */
export interface Keeper {
  keep<Held extends { release(): void }>(held: Held): Held;
}

/** The output of one step of a live query, as a bag. Each asks its inputs for what it needs, so a query is a tree. */
export interface Relation {
  /** Builds its state afresh, and that of its inputs. */
  load(keeper: Keeper): Work<void>;
  /** Takes in a commit, and says what that did to its items. */
  advance(): Work<Delta>;
  /** The items as they are at this call, whatever is written while they are read. */
  scan(keeper: Keeper): Stream;
}

/** A relation whose items have an order. Once it has advanced, it shows them as they are after the commit. */
export interface Sequence extends Relation {
  size(): number;
  /** O(log n). */
  at(index: number): Row;
  scan(keeper: Keeper, skipped?: number, backwards?: boolean): Stream;
}

/**
 * The ways in which a step's output can be had. The next step calls just one, so that no state is built for an order
 * that nothing uses.
 */
export interface Flow {
  all(): Relation;
  /** The items from one place up to another. It is absent if they have no order. */
  slice?(from: number, to: number): Sequence;
  /** The opposite order, if that costs no more. */
  reversed?(): OrderedFlow;
  /** Present if the order is that of these keys, and can be left until after a filter. */
  readonly sortKey?: (item: Json) => Bytes;
}

export interface OrderedFlow extends Flow {
  slice(from: number, to: number): Sequence;
}

export const unbounded = Number.POSITIVE_INFINITY;

/** One change of a view, with its items as JSON. */
export interface ItemChange {
  readonly old: string | undefined;
  readonly item: string | undefined;
  readonly index: number | undefined;
}

/** Writes that a query must hear of. Without `follow`, it hears only that there were some. */
export type Followed = Pick<View<Collection>, 'topic'> & Partial<Pick<View<Collection>, 'follow'>>;

/** What the steps of one live query share. */
export interface Circuit {
  /** The structure's contents, as of the commit that is being taken in. */
  collection(): Collection;
  /** Follows a view, with the places of its changes if `placed`. The function gives those of the present commit. */
  follow(view: Followed, placed: boolean): () => readonly ItemChange[];
  readonly parse: (text: string) => Json;
  readonly state: State;
}
