import { isBrieflyUnavailable, messageOf } from '../../protocol/errors.js';
import type { WireReply } from '../../protocol/events.js';
import { defaultLimits, type Limits, longestTimerMs } from '../../protocol/limits.js';
import {
  clearInterval,
  clearTimeout,
  performance,
  setInterval,
  setTimeout,
} from '../../protocol/real-time.js';
import { errorOf } from '../errors.js';
import type { ClientSettings } from '../settings.js';
import { backoffMs, keepAlive, type Timer } from '../wire/timers.js';
import type { Channel, ServerMessage, Transport } from './channel.js';
import { SilenceCounter } from './silence.js';
import type { HeldToken } from './token-source.js';

export interface ChannelOwner {
  /** Whether anything waits on the connection. An idle one is neither probed nor restored. */
  readonly busy: boolean;
  opened(): void;
  received(message: ServerMessage): void;
  /** The server has been silent for long enough to be pinged. */
  silent(): void;
  /** `final` means that trying again is of no use, or was not asked for. */
  lost(cause: Error, final: boolean): void;
}

/** What `info` says of a cluster. Nodes go by the addresses that they advertise. */
export interface ClusterMap {
  /** The one that answered. */
  readonly node: string;
  readonly shards: number;
  readonly nodes: readonly { readonly address: string; readonly shards: readonly number[] }[];
}

interface ConnectedState {
  type: 'handshake' | 'open';
  readonly channel: Channel;
  readonly heartbeat: Timer;
  /** When the server began to answer nothing but `unavailable`. */
  unavailableSinceMs: number | undefined;
  token?: HeldToken;
  node?: string;
  /** Fires when the token is due to be renewed. */
  renewal?: Timer;
}

type ChannelState =
  { readonly type: 'idle' } | { readonly type: 'backoff'; readonly timer: Timer } | ConnectedState;

/**
 * Keeps a channel open to one of the servers. A channel counts as open once `info` is answered, which
 * proves that the server is ready and takes the token, and tells its limits.
 */
export class ReconnectingChannel {
  limits: Limits = defaultLimits;
  /** Hears each answer to `info` that comes from a cluster. */
  onCluster: ((map: ClusterMap) => void) | undefined;
  private state: ChannelState = { type: 'idle' };
  private readonly silence = new SilenceCounter();
  private failures = 0;
  /** Tokens in a row that a handshake has had refused. */
  private refusedTokens = 0;

  constructor(
    private readonly settings: ClientSettings,
    private readonly transport: Transport,
    private readonly owner: ChannelOwner,
    /** Which of the URLs is in use, or is tried next. */
    public urlIndex: number,
  ) {}

  get isOpen(): boolean {
    return this.state.type === 'open';
  }

  /** Whether it is neither open nor on its way to be. */
  get isIdle(): boolean {
    return this.state.type === 'idle';
  }

  get url(): URL {
    return this.settings.urls[this.urlIndex];
  }

  /** The node of a cluster to which it is open. */
  get node(): string | undefined {
    return this.state.type === 'open' ? this.state.node : undefined;
  }

  askForCluster(): void {
    if (this.state.type === 'open') probe(this.state.channel, 'info');
  }

  /** Starts to connect, unless that is under way. */
  open(): void {
    if (this.state.type !== 'idle') return;
    const { urls, heartbeatMs } = this.settings;
    const isCurrent = (): boolean => this.state === state;
    const channel = this.transport.open(urls[this.urlIndex], {
      opened: () => isCurrent() && this.authenticate(state),
      lost: (cause) => isCurrent() && this.lose(cause),
      received: (messages) => {
        for (const message of messages) if (isCurrent()) this.receive(state, message);
      },
    });
    const heartbeat = setInterval(() => this.beat(state), heartbeatMs);
    keepAlive(heartbeat, false);
    const state: ConnectedState = { type: 'handshake', channel, heartbeat, unavailableSinceMs: undefined };
    this.silence.restart();
    this.state = state;
  }

  /** Does nothing unless the channel is open. */
  send(frame: string, ids: readonly (string | number)[]): void {
    if (this.state.type !== 'open') return;
    this.silence.sent(frame.length);
    this.state.channel.send(frame, ids);
  }

  cancel(id: number): void {
    if (this.state.type === 'open') this.state.channel.cancel(id);
  }

  /** Lets go of the channel, without telling the owner. */
  close(): void {
    const { state } = this;
    this.state = { type: 'idle' };
    if (state.type === 'backoff') {
      clearTimeout(state.timer);
    } else if (state.type !== 'idle') {
      clearInterval(state.heartbeat);
      clearTimeout(state.renewal);
      state.channel.close();
    }
  }

  /** Presents a token, first and whenever that is due to be renewed. */
  private async authenticate(state: ConnectedState, failures = 0): Promise<void> {
    const isFirst = state.token === undefined;
    const again = (delayMs: number, failed: number): void => {
      const waitMs = Math.min(delayMs, longestTimerMs);
      state.renewal = keepAlive(
        setTimeout(() => this.authenticate(state, failed), waitMs),
        false,
      );
    };
    try {
      const token = await this.settings.tokens.get();
      if (this.state !== state) return;
      if (token.text !== undefined && token.text !== state.token?.text)
        state.channel.authenticate(token.text);
      state.token = token;
      if (Number.isFinite(token.renewAtMs)) again(Math.max(token.renewAtMs - Date.now(), 0), 0);
      if (isFirst) probe(state.channel, 'info');
    } catch (error) {
      if (this.state !== state) return;
      if (isFirst) this.lose(new Error(`the token function failed: ${messageOf(error)}`, { cause: error }));
      else again(backoffMs(failures), failures + 1);
    }
  }

  /** Whether an error says that the token has lapsed, or that the socket did not take its renewal. */
  private needsOtherToken({ id, error }: WireReply<unknown>): boolean {
    return this.settings.tokens.canRenew && (id === 'auth' || error?.code === 'unauthorized');
  }

  private receive(state: ConnectedState, message: ServerMessage): void {
    if (typeof message !== 'object' || message === null) return;
    this.silence.heard(message.sub === undefined && message.id === 'ping');
    if (message.sub !== undefined) {
      this.owner.received(message);
    } else if (state.type === 'handshake') {
      this.finishHandshake(state, message);
    } else if (message.error !== undefined && this.needsOtherToken(message)) {
      // The calls in flight are sent again, on a connection that starts with a new token.
      this.settings.tokens.discard(state.token);
      this.lose(errorOf(message.error));
    } else if (message.id === 'info') {
      this.noteCluster(state, message.result);
    } else if (typeof message.id === 'number') {
      this.failures = 0;
      this.owner.received(message);
      if (this.state === state) this.checkAvailability(state, message);
    }
  }

  private finishHandshake(state: ConnectedState, { id, error, result }: WireReply<unknown>): void {
    if (error?.code === 'unauthorized') {
      const { tokens, retry } = this.settings;
      tokens.discard(state.token);
      // A token that was kept may have lapsed since, so a function gets a second chance.
      const isFinal = !tokens.canRenew || !retry || ++this.refusedTokens > 1;
      if (isFinal) this.refusedTokens = 0;
      this.lose(errorOf(error), isFinal);
    } else if (error?.code === 'unavailable' || error?.code === 'overloaded') {
      this.lose(errorOf(error));
    } else if (id === 'info') {
      this.refusedTokens = 0;
      this.limits = { ...defaultLimits, ...(result as { limits?: Limits } | undefined)?.limits };
      state.type = 'open';
      this.owner.opened();
      this.noteCluster(state, result);
    }
  }

  private noteCluster(state: ConnectedState, info: unknown): void {
    const map = (info as { cluster?: ClusterMap } | undefined)?.cluster;
    state.node = map?.node ?? state.node;
    if (map !== undefined) this.onCluster?.(map);
  }

  /** A node that is cut off from its database still answers, so leave it when another may do better. */
  private checkAvailability(state: ConnectedState, { error }: WireReply<unknown>): void {
    if (error === undefined || !isBrieflyUnavailable(error) || this.settings.urls.length === 1) {
      state.unavailableSinceMs = undefined;
      return;
    }
    state.unavailableSinceMs ??= performance.now();
    if (performance.now() - state.unavailableSinceMs > this.settings.heartbeatMs) this.lose(errorOf(error));
  }

  private beat(state: ConnectedState): void {
    if (state.type === 'open' && !this.owner.busy) return;
    const verdict = this.silence.beat(state.channel.bytesReceived(), state.type === 'open');
    if (verdict === 'leave') {
      this.lose(new Error('the server stopped answering'));
    } else if (verdict === 'ping') {
      probe(state.channel, 'ping');
      this.owner.silent();
    }
  }

  /** Gives up the connection, and goes on to the next URL. */
  lose(cause: Error, refused = false): void {
    const { urls, retry } = this.settings;
    const { origin } = urls[this.urlIndex];
    const wasOpen = this.isOpen;
    this.close();
    this.urlIndex = (this.urlIndex + 1) % urls.length;
    const rounds = ++this.failures / urls.length;
    const final = refused || (!retry && (wasOpen || rounds >= 1));
    if (final) this.failures = 0;
    else this.backOff(Number.isInteger(rounds) ? backoffMs(rounds - 1) : 0);
    // A failure on every address of a host comes as an AggregateError, which has a code and no message.
    const reason = cause.message || (cause as { code?: string }).code;
    this.owner.lost(refused ? cause : new Error(`${origin}: ${reason}`, { cause }), final);
  }

  private backOff(delayMs: number): void {
    const timer = setTimeout(() => {
      this.state = { type: 'idle' };
      if (this.owner.busy) this.open();
    }, delayMs);
    this.state = { type: 'backoff', timer: keepAlive(timer, false) };
  }
}

/** The handshake and the heartbeat have their op as their id. The owner's ids are numbers. */
function probe(channel: Channel, op: 'info' | 'ping'): void {
  channel.send(JSON.stringify([{ op, id: op }]), [op]);
}
