import type { Description } from '../../kinds/registry.js';
import { ManymapError, quote } from '../../protocol/errors.js';
import type { LiveEvent } from '../../protocol/events.js';
import type { Json } from '../../protocol/json.js';
import { setTimeout } from '../../protocol/real-time.js';
import type { Connection } from '../connection.js';
import { ConnectionError, hasCode, notify } from '../errors.js';
import type { CallOptions } from '../types.js';
import { backoffMs } from '../wire/timers.js';
import { ItemList, type SortOrder } from './item-list.js';
import type { SubscribeRequest, Subscription } from './subscription.js';

/** While `reconnecting`, and once `closed` or `failed`, the items are the last that were known. */
export type LiveStatus = 'loading' | 'live' | 'reconnecting' | 'closed' | 'dropped' | 'failed';

/** A local copy of a view that follows the server. `subscribe` and `getSnapshot` fit React's `useSyncExternalStore`. */
export interface LiveView<Item> extends AsyncIterable<readonly Item[]> {
  readonly status: LiveStatus;
  /** Why the view has `failed`. */
  readonly error: unknown;
  /** The revision that the items show. */
  readonly revision: number;
  /** How many items there are, without building their array. */
  readonly size: number;
  /** Resolves when the first items are there. Rejects if the view ends before that. */
  readonly ready: Promise<void>;
  /** The same array until the items change. */
  readonly getSnapshot: () => readonly Item[];
  /** Calls the listener after each change of the items or the status, until the returned function is called. */
  readonly subscribe: (listener: () => void) => () => void;
  readonly close: () => void;
}

/** The items of one snapshot, with the changes since. */
interface Copy {
  readonly items: ItemList;
  readonly history: string;
  revision: number;
}

/** How a copy keeps its items in the order of a read. Each handle knows this for the views of its kinds. */
export interface ViewOrder {
  /** Whether equal items can be told apart by their places, as in a list. */
  readonly positional?: boolean;
  /** The order that the copy must keep by itself, if the structure is of a sorted kind. */
  sortOrderOf?(description: Description): SortOrder | undefined;
  /** Another view to watch, whose items do show the order, and how to get the wanted item from each. */
  readonly standIn?: { readonly op: string; itemOf(item: Json): Json };
}

export class LiveCopy<Item> implements LiveView<Item> {
  status: LiveStatus = 'loading';
  error: unknown;
  readonly ready: Promise<void>;
  private readonly listeners = new Set<() => void>();
  private readonly subscription: Subscription;
  private readonly request: SubscribeRequest;
  private readonly ending = new AbortController();
  /** What callers see, and what messages act on. They differ until a snapshot is whole and its order known. */
  private shown: Copy | undefined;
  private latest: Copy | undefined;
  private snapshot: readonly Item[] | undefined = [];
  /** A structure keeps its kind and options for as long as its history lasts. */
  private described: { readonly history: string; readonly description: Description } | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly order: ViewOrder,
    request: SubscribeRequest,
    options?: CallOptions,
  ) {
    this.request = { ...request, view: { ...request.view, op: order.standIn?.op ?? request.view.op } };
    this.ready = this.whenLoaded();
    // A caller may follow `status` instead.
    this.ready.catch(() => {});
    const listener = {
      received: (event: LiveEvent) => this.receive(event),
      interrupted: () => this.status === 'live' && this.publish('reconnecting'),
    };
    this.subscription = connection.subscribe(this.request, listener, options);
    this.subscription.done.then(this.close, (error) => this.end('failed', error));
  }

  get revision(): number {
    return this.shown?.revision ?? 0;
  }

  get size(): number {
    return this.shown?.items.size ?? 0;
  }

  readonly getSnapshot = (): readonly Item[] => {
    if (this.snapshot === undefined) {
      const items = this.shown?.items.toArray() ?? [];
      this.snapshot = (this.order.standIn ? items.map(this.order.standIn.itemOf) : items) as Item[];
    }
    return this.snapshot;
  };

  readonly subscribe = (listener: () => void): (() => void) => {
    const own = (): void => listener();
    this.listeners.add(own);
    return () => {
      this.listeners.delete(own);
    };
  };

  readonly close = (): void => this.end('closed');

  /** Yields the items, then the latest ones whenever they have changed. Leaving the loop closes the view. */
  async *[Symbol.asyncIterator](): AsyncIterator<readonly Item[]> {
    try {
      for (let yielded: readonly Item[] | undefined; this.status !== 'closed'; ) {
        if (this.status === 'failed') throw this.error;
        if (this.status !== 'loading' && yielded !== this.getSnapshot()) {
          yielded = this.getSnapshot();
          yield yielded;
        } else if (this.status === 'dropped') {
          return;
        } else {
          await this.nextChange();
        }
      }
    } finally {
      this.close();
    }
  }

  private nextChange(): Promise<void> {
    return new Promise((resolve) => {
      const stop = this.subscribe(() => {
        stop();
        resolve();
      });
    });
  }

  private async whenLoaded(): Promise<void> {
    await this.nextChange();
    if (this.shown !== undefined) return;
    if (this.status === 'dropped')
      throw new ManymapError('not_found', `${quote(this.request.name)} was dropped`);
    throw this.error ?? new ConnectionError('closed', 'the view was closed before its items came');
  }

  private receive(event: LiveEvent): void {
    if (event.type === 'end' && event.reason !== 'dropped') {
      const message = 'an item of the view has grown too large to send; watch a narrower view';
      this.end('failed', new ManymapError('too_large', message));
    } else if (event.type === 'end') {
      this.shown = undefined;
      this.snapshot = undefined;
      this.end('dropped');
    } else if (event.type === 'snapshot') {
      if (event.first || this.latest === undefined) {
        const items = new ItemList(this.order.positional === true);
        this.latest = { items, history: event.history, revision: event.revision };
      }
      for (const item of event.items) this.latest.items.append(item);
      if (event.last) this.show(this.latest);
    } else if (this.latest !== undefined) {
      this.advance(this.latest, event);
    }
  }

  private advance(copy: Copy, event: Extract<LiveEvent, { type: 'change' | 'progress' }>): void {
    try {
      if (event.type === 'change') for (const change of event.changes) copy.items.apply(change);
    } catch (error) {
      this.end('failed', error);
      return;
    }
    copy.revision = event.revision;
    if (copy !== this.shown) return;
    if (event.type === 'change') this.snapshot = undefined;
    if (event.type === 'change' || this.status !== 'live') this.publish('live');
  }

  private show(copy: Copy): void {
    if (this.order.sortOrderOf !== undefined) {
      if (this.described?.history !== copy.history) {
        this.describeThenShow(copy);
        return;
      }
      copy.items.sortBy(this.order.sortOrderOf(this.described.description));
    }
    this.shown = copy;
    this.snapshot = undefined;
    this.publish('live');
  }

  /** If the structure is replaced or dropped meanwhile, the subscription says so by itself. */
  private async describeThenShow(copy: Copy, failures = 0): Promise<void> {
    const command = { op: 'describe', name: this.request.name };
    const options = { signal: this.ending.signal, timeoutMs: Number.POSITIVE_INFINITY };
    try {
      const description = await this.connection.result<Description>(command, options);
      if (copy !== this.latest || this.ending.signal.aborted) return;
      this.described = { history: copy.history, description };
      this.show(copy);
    } catch (error) {
      if (hasCode(error, 'overloaded'))
        setTimeout(() => this.describeThenShow(copy, failures + 1), backoffMs(failures));
      else if (!hasCode(error, 'not_found', 'closed')) this.end('failed', error);
    }
  }

  private end(status: LiveStatus, error?: unknown): void {
    if (this.ending.signal.aborted) return;
    this.ending.abort();
    this.subscription.close();
    this.error = error;
    this.publish(status);
  }

  private publish(status: LiveStatus): void {
    this.status = status;
    for (const listener of [...this.listeners]) if (this.listeners.has(listener)) notify(listener, undefined);
  }
}
