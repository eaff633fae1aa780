import type { Collection } from '../../../collections/collection.js';
import type { Items } from '../../../collections/items.js';
import type { PageBounds } from '../../../collections/pager.js';
import { ManymapError } from '../../../protocol/errors.js';
import type { Rights } from '../../../protocol/rights.js';
import type { Followed, Keeper } from '../../query/incremental/relation.js';
import type { ChangeSet } from '../change-set.js';

/** One message of a snapshot. */
export const partBounds: PageBounds = {
  mostItems: Number.POSITIVE_INFINITY,
  enoughBytes: 64 * 1024,
  mostBytes: 256 * 1024 * 1024,
  whole: false,
  tooLarge: () => new ManymapError('too_large', 'one item of the view is too large to send'),
};

/** The contents on both sides of a commit that is being made. */
export interface Sides {
  before(): Collection;
  readonly after: Collection;
  /** Whether expiry is making the commit. */
  readonly expiring: boolean;
}

/** Writes that a live view follows. A query may follow several parts of its structure. */
export interface Input {
  readonly followed: Followed;
  newChangeSet(): ChangeSet;
  /** Takes the changes of a commit that is about to be made. */
  settle(changes: ChangeSet, sides: Sides): void;
}

/** The steps of work that the live queries of one commit may do before the writer goes on. */
export interface Allowance {
  steps: number;
}

/** Works out what commits mean for the subscribers of one view. */
export interface Tracker {
  readonly inputs: readonly Input[];
  /** While it has commits left to work through, the revision up to which it has told of all. */
  readonly behindAt: number | undefined;
  /** Called once it is listed. Throws if it fails at once. */
  start(): void;
  /** One more caller has subscribed. */
  admit(rights: Rights): void;
  /** The commit that its inputs were given has been made. With `partly`, they missed some of it. */
  committed(partly: boolean, allowance: Allowance): void;
  /** What a snapshot holds now. It must not be behind. */
  items(keeper: Keeper): Items;
  /** Lets go of all that it holds. */
  stop(): void;
}

/** Where a tracker reports. */
export interface Outlet {
  /** A commit on its way to the store will give the subscribers snapshots, so later ones need not be described. */
  readonly restarting: boolean;
  readonly idle: boolean;
  /** `changes` is a JSON array. */
  send(revision: number, changes: string): void;
  /** The view has changed in a way that no message describes. */
  restart(): void;
  /** It is no longer behind. */
  caughtUp(): void;
  /** Without an error, it gives up only because nobody is watching. */
  fail(error: unknown): void;
}
