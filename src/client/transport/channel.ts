import type { Change, LiveEvent, WireReply } from '../../protocol/events.js';

/** A change's `more` holds later commits, each as its revision and then its changes. */
export type SubscriptionMessage = LiveEvent & {
  readonly sub: number;
  readonly more?: readonly (number | readonly Change[])[];
};

export type ServerMessage = (WireReply<unknown> & { readonly sub?: undefined }) | SubscriptionMessage;

/** One connection to one server. Its owner ignores what it reports after `close`. */
export interface Channel {
  /** Uses this token from now on. An ordered channel brings a reply with the id `auth`. */
  authenticate(token: string): void;
  /** Sends a JSON array of commands, which have these ids. */
  send(frame: string, ids: readonly (string | number)[]): void;
  /** Tells the server that nobody waits for this command any more. Only an ordered channel still brings its reply. */
  cancel(id: number): void;
  /** A count that rises as a message arrives, before it is whole. Undefined where that cannot be seen. */
  bytesReceived(): number | undefined;
  close(): void;
}

/** None of these is called before the channel has been returned. */
export interface ChannelEvents {
  opened(): void;
  received(messages: readonly ServerMessage[]): void;
  lost(cause: Error): void;
}

export interface Transport {
  /** Whether frames keep their order, so that one may be sent before the last is answered. */
  readonly ordered: boolean;
  /** The most calls in one frame. */
  readonly frameCalls: number;
  open(base: URL, events: ChannelEvents): Channel;
}
