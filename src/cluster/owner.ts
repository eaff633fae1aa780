import { reachOf } from '../commands/reach.js';
import type { ImportChunk, ImportRequest, Sink } from '../engine/backend.js';
import { isJsonObject, type JsonObject } from '../protocol/json.js';
import type { Reply } from '../protocol/reply.js';
import type { Rights } from '../protocol/rights.js';

/** Something for the owner of a shard to do. */
export type ShardWork =
  | {
      readonly type: 'execute';
      readonly command: unknown;
      /** The cursor in the reply only says that more items remain, and cannot be used. */
      readonly closesCursor?: boolean;
      /** Aborting it ends the wait of a command that waits. */
      readonly signal?: AbortSignal;
    }
  | {
      readonly type: 'subscribe';
      readonly command: unknown;
      readonly sink: Sink;
      /** Stands for the client's connection, whose subscriptions are together held to one limit. */
      readonly connection?: object;
      /** The owner sends a part of a snapshot only once the sink has drained of the one before. */
      readonly partByPart?: boolean;
    }
  | { readonly type: 'import'; readonly command: ImportRequest; readonly chunks: AsyncIterable<ImportChunk> }
  | { readonly type: 'backup'; readonly write: (chunk: Uint8Array) => Promise<void> };

/** Work on its way. It ends with exactly one call of `answer` or `decline`. */
export interface ShardRequest {
  readonly shard: number;
  readonly work: ShardWork;
  /** Whether it was sent before the work ahead of it in its stream was answered. */
  readonly follows: boolean;
  /** By the database's clock. Past it, the work must not start. */
  readonly deadlineMs: number;
  /** After `unavailable`, the work may or may not have been done. */
  answer(reply: Reply): void;
  /** The work was surely not done, and may be sent again. */
  decline(reason: string): void;
  /** The command has begun to wait, as for a lock, and no longer holds up the requests behind it. */
  park(): void;
}

/**
 * One session's requests to one node. They take effect in the order given, whatever their shards. Once one
 * is declined, so is each that follows it.
 */
export interface RequestStream {
  run(request: ShardRequest): void;
  /** Holds for the requests that have yet to take effect. */
  setRights(rights: Rights): void;
  /** Ends the stream's subscriptions and lock waits, after the requests already given have had their turn. */
  close(): void;
}

/** A node that owns shards: this one, or another over one connection. */
export interface Owner {
  /** A closed owner is of no more use, though a new one may stand for the same node. */
  readonly closed: boolean;
  openStream(rights: Rights): RequestStream;
}

/** Why work whose outcome is unknown may be sent again: it changes nothing, or a key guards it. */
export function repeatability(work: ShardWork): 'harmless' | 'keyed' | 'never' {
  if (work.type === 'subscribe') return 'harmless';
  const command = commandOf(work);
  if (command === undefined) return 'never';
  if (reachOf(command).role === 'read') return 'harmless';
  return typeof command.idempotencyKey === 'string' ? 'keyed' : 'never';
}

export function commandOf(work: ShardWork): JsonObject | undefined {
  return work.type === 'execute' && isJsonObject(work.command) ? work.command : undefined;
}
