import type { WireError } from './errors.js';
import type { Json } from './json.js';

/** With an `index` a change acts at that place; without, `add` appends and the others find the first equal item. */
export type Change<Item = Json> =
  | { readonly type: 'add'; readonly item: Item; readonly index?: number }
  | { readonly type: 'remove'; readonly item: Item; readonly index?: number; readonly expired?: true }
  | { readonly type: 'update'; readonly old: Item; readonly item: Item; readonly index?: number }
  | { readonly type: 'clear' };

/**
 * Why a subscription ended. After `unavailable` (the server is stopping, or no longer serves the structure) the
 * client should subscribe again. The others are final: the structure was `dropped`, an item is `too_large` to
 * send, the query `failed`, or the view is now `forbidden` to the token.
 */
export type EndReason = 'dropped' | 'too_large' | 'failed' | 'forbidden' | 'unavailable';

/** A message of a live view. On a WebSocket it also has `sub`, the id of its subscription. */
export type LiveEvent<Item = Json> =
  | {
      readonly type: 'snapshot';
      readonly history: string;
      readonly revision: number;
      readonly items: readonly Item[];
      readonly first: boolean;
      readonly last: boolean;
    }
  | { readonly type: 'change'; readonly revision: number; readonly changes: readonly Change<Item>[] }
  | { readonly type: 'progress'; readonly revision: number }
  | { readonly type: 'end'; readonly reason: EndReason; readonly error?: WireError };

/** Where a subscriber stands: what `since` takes. */
export interface Position {
  readonly history: string;
  readonly revision: number;
}

export type CommandId = string | number | bigint;

/** A reply as a client parses it. */
export interface WireReply<Result = Json> {
  readonly id?: string | number;
  readonly result?: Result;
  readonly error?: WireError;
  readonly revision?: number;
  readonly revisions?: Readonly<Record<string, number>>;
  readonly cursor?: string;
}
