import type { Listener, SubscribeRequest, Subscription } from './live/subscription.js';
import type { CallOptions, CommandSender, OutgoingCommand, Reply } from './types.js';

/** All that handles need of a client. A batch stands in for one, and refuses what it cannot hold. */
export interface Connection extends CommandSender {
  reply<Value>(command: OutgoingCommand, options?: CallOptions): Promise<Reply<Value>>;
  subscribe(request: SubscribeRequest, listener: Listener, options?: CallOptions): Subscription;
}
