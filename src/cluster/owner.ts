import type { ImportChunk, ImportRequest, Sink } from '../engine/backend.js';
import type { Reply } from '../protocol/reply.js';
import type { Rights } from '../protocol/rights.js';

/** Something for the owner of a shard to do. */
export type Work =
  | { readonly type: 'execute'; readonly command: unknown }
  | { readonly type: 'subscribe'; readonly command: unknown; readonly sink: Sink }
  | { readonly type: 'import'; readonly command: ImportRequest; readonly chunks: AsyncIterable<ImportChunk> }
  /** A read whose cursor only says that more remain, and is not kept. */
  | { readonly type: 'peek'; readonly command: unknown }
  | { readonly type: 'backup'; readonly write: (chunk: Uint8Array) => Promise<void> };

/** Work on its way. It ends with exactly one call of `answer` or `bounce`. */
export interface Errand {
  readonly shard: number;
  readonly work: Work;
  /** Whether it was sent before the work ahead of it in its lane was answered. */
  readonly follows: boolean;
  /** By the database's clock. Past it, the work must not start. */
  readonly deadlineMs: number;
  /** After `unavailable`, the work may or may not have been done. */
  answer(reply: Reply): void;
  /** The work was surely not done, and may be sent again. */
  bounce(reason: string): void;
  /** It is a `lock` that has joined the queue of waiters, and holds up nothing behind it. */
  stepAside(): void;
}

/**
 * One session's way to one node. Errands take effect in the order given, whatever their shards. Once one
 * is bounced, so is each that follows it.
 */
export interface Lane {
  run(errand: Errand): void;
  /** Ends the lane's subscriptions and lock waits, after the errands already given have had their turn. */
  close(): void;
}

/** A node that owns shards: this one, or another over one connection. */
export interface Owner {
  /** A closed owner is of no more use, though a new one may stand for the same node. */
  readonly closed: boolean;
  openLane(rights: Rights): Lane;
}
