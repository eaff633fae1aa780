import type { Bytes } from '../../protocol/bytes.js';
import type { Position } from '../../protocol/events.js';
import type { Ending } from './messages.js';

/** A part of a snapshot, whose `items` are a JSON array; or why there can be no more. After `interrupted`, a new snapshot may work. */
export type SnapshotPart =
  | { readonly at: Position; readonly items: Bytes; readonly last: boolean }
  | { readonly failed: Ending | 'interrupted' };

/** The view at one position, read a part at a time. */
export interface Snapshot {
  /** Calls back once with the next part, unless it is released first. Nothing in it may be undurable. */
  read(deliver: (part: SnapshotPart) => void): void;
  release(): void;
}

/** Where a feed's view comes from: a structure here, or one on another node. */
export interface FeedSource {
  /**
   * The view as it is now. By the time that a part is delivered, the feed has had every change up to its
   * position. Undefined if there is none to be had, in which case the feed will be restarted, ended, or told to `offerSnapshots`.
   */
  snapshot(): Snapshot | undefined;
  /** The last subscriber has left. */
  onIdle(): void;
}
