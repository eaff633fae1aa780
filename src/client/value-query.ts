import type { Json } from '../protocol/json.js';
import type { Connection } from './connection.js';
import { LiveCopy, type LiveValue, type WatchOptions } from './live/live-view.js';
import type { SubscribeRequest } from './live/subscription.js';
import type { AnyOrder, Watchable } from './live/watchable.js';
import type { OutgoingCommand, ReadOptions } from './types.js';

/** A question with one answer, such as a count, a sum or a rank. Nothing is sent until it is asked or watched. */
export class ValueQuery<Value, Order = AnyOrder> {
  constructor(
    private readonly connection: Connection,
    private readonly request: SubscribeRequest,
    private readonly command: OutgoingCommand,
  ) {}

  /** As `Query.identity`. */
  get identity(): { readonly connection: object; readonly request: object } {
    return { connection: this.connection, request: this.request };
  }

  get(options?: ReadOptions): Promise<Value> {
    return this.connection.result({ ...this.command }, options);
  }

  watch(this: Watchable<Order>, options?: WatchOptions): LiveValue<Value>;
  watch(options?: WatchOptions): LiveValue<Value> {
    const request = { ...this.request, allowAbsent: options?.allowAbsent };
    const present = (items: readonly Json[]): Value | undefined => items[0] as Value | undefined;
    return new LiveCopy(this.connection, {}, present, request, options);
  }
}
