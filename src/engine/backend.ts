import type { Kind, Options } from '../kinds/registry.js';
import type { ManymapError } from '../protocol/errors.js';
import type { LiveEvent } from '../protocol/events.js';
import type { Json } from '../protocol/json.js';
import type { Merge } from '../protocol/options.js';
import type { Reply } from '../protocol/reply.js';
import type { Rights } from '../protocol/rights.js';

/** What the transports serve: one engine, or a cluster of them. */
export interface Backend {
  /** Why writes are refused at present; undefined when they are accepted. */
  readonly fault: ManymapError | undefined;

  /** Differs whenever the same revisions could have come to mean other contents, as after a restore. */
  readonly incarnation: string;

  /** Loads the stored data. Until it resolves, commands get `unavailable`. */
  start(): Promise<void>;

  /** Cheap enough to call for each HTTP request. */
  openSession(rights: Rights): Session;

  /** A consistent copy of everything, as the chunks of a snapshot. */
  backup(): AsyncIterable<Uint8Array>;

  /** Before a stop, and while requests are still taken, passes the data to whoever will serve it next. */
  handOver?(withinMs: number): Promise<void>;

  /**
   * Answers what is in flight, ends subscriptions and lock waits with `unavailable`, stores a snapshot
   * if one can be finished within `snapshotWithinMs`, and closes the store.
   */
  close(snapshotWithinMs: number): Promise<void>;
}

/** Called exactly once, perhaps before the call that took it returns. It must not throw. */
export type Respond = (reply: Reply) => void;

/**
 * One client's queue of commands. They take effect in the order given; only one that `waits` steps
 * aside, and only one that `overtakes` goes first. Replies may overtake each other. Commands come as parsed and unchecked, and every fault,
 * of rights included, comes back as a reply: no method throws.
 */
export interface Session {
  /**
   * About how many bytes of replies are on their way and not yet given, waiting locks aside. A transport
   * stops handing over commands while this is large, and looks again after each reply.
   */
  readonly heldBytes: number;

  /**
   * Any command but those of a WebSocket connection, which get `invalid_argument` here.
   * Aborting the signal ends the wait of a command that `waits`, which is answered as if its time were up.
   */
  execute(command: unknown, respond: Respond, signal?: AbortSignal): void;

  /**
   * Runs a `subscribe` command, whose `id` is required but not used. After a reply without error,
   * messages go to the sink until one is of type `end`, or the returned function or `close` is called.
   */
  subscribe(command: unknown, sink: Sink, respond: Respond): () => void;

  /**
   * Adds all of the items as one commit, or none. The result is `{items, size}`: how many were read,
   * and how many the structure now holds. A `ManymapError` thrown by `chunks` becomes the reply. A bad
   * item's error starts with `line N: `.
   */
  importItems(request: ImportRequest, chunks: AsyncIterable<ImportChunk>): Promise<Reply>;

  /** Gives other rights to the commands that have yet to take effect. Subscriptions must be made again. */
  setRights(rights: Rights): void;

  /** Ends the session's subscriptions and lock waits, and abandons its long reads. */
  close(): void;
}

/** The outgoing queue of a socket or event stream, which its subscriptions share. */
export interface Sink {
  /** Its snapshots come without items: it passes changes on to others, and keeps no copy of its own. */
  readonly positionsOnly?: boolean;
  /** Bytes accepted for the connection, by any subscription or reply, and not yet handed to the network. */
  readonly queuedBytes: number;
  send(message: LiveMessage): void;
  /** Calls back once, never synchronously, when the network has caught up with the queue. */
  whenDrained(callback: () => void): void;
}

/** One encoded `LiveEvent`. The same object goes to every subscriber of a view. */
export interface LiveMessage {
  readonly type: LiveEvent['type'];
  /** A JSON object on one line, without `sub`. */
  readonly json: Uint8Array;
  /** `history:revision`, when the client's copy is whole after this message. */
  readonly position: string | undefined;
}

export interface ImportRequest {
  readonly name: string;
  /** Creates the structure, in the same commit, if it does not exist. If it does, they must match. */
  readonly kind?: Kind;
  readonly options?: Options;
  /** Clears the structure first, in the same commit. */
  readonly replace?: boolean;
  /** Does all of the import and answers as it would, but then takes it back. It uses no idempotency key. */
  readonly dryRun?: boolean;
  readonly merge?: Merge;
  readonly transposed?: boolean;
  readonly ttlMs?: number;
  readonly keepTtl?: boolean;
  readonly coalesce?: boolean;
  readonly ifRevision?: number;
  readonly lockToken?: number;
  readonly idempotencyKey?: string;
}

/** A few thousand items, and about a megabyte, at the most: each chunk is handled without a pause. */
export interface ImportChunk {
  /** `[key, value]`, `[row, column, value]` or ranges, as the structure's kind needs. */
  readonly items: readonly Json[];
  /** The line of the file on which each item starts. */
  readonly lines: readonly number[];
}
