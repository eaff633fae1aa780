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

export interface WatchOptions extends CallOptions, Pick<SubscribeRequest, 'allowAbsent'> {}

/** Something that follows the server. `subscribe` and `getSnapshot` fit React's `useSyncExternalStore`. */
interface Live {
  readonly status: LiveStatus;
  /** Why the view has `failed`. */
  readonly error: unknown;
  /** The revision that it shows; 0 while it is loading, or the structure is absent. */
  readonly revision: number;
  /** Resolves when the first snapshot is there. Rejects if the view ends before that. */
  readonly ready: Promise<void>;
  /** Calls the listener after each change of the contents or the status, until the returned function is called. */
  readonly subscribe: (listener: () => void) => () => void;
  readonly close: () => void;
}

/** A local copy of a view's items. */
export interface LiveView<Item> extends Live, AsyncIterable<readonly Item[]> {
  /** How many items there are, without building their array. */
  readonly size: number;
  /** The same array until the items change. An item that has not changed stays the same object. */
  readonly getSnapshot: () => readonly Item[];
}

/** A local copy of one result, such as a count. It is undefined while loading, or while there is no structure. */
export interface LiveValue<Value> extends Live, AsyncIterable<Value | undefined> {
  readonly getSnapshot: () => Value | undefined;
}

const noLongerAllowed = { code: 'forbidden', message: 'the token no longer allows this view' } as const;
const itemTooLarge = {
  code: 'too_large',
  message: 'an item of the view has grown too large to send; watch a narrower view',
} as const;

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

/** `Shown` is what `present` makes of the items: their array, or the only one. */
export class LiveCopy<Shown> implements Live {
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
  private snapshot: readonly Json[] = [];
  private isStale = false;
  /** A structure keeps its kind and options for as long as its history lasts. */
  private described: { readonly history: string; readonly description: Description } | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly order: ViewOrder,
    private readonly present: (items: readonly Json[]) => Shown,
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

  readonly getSnapshot = (): Shown => {
    if (this.isStale) {
      const listed = this.shown?.items.toArray() ?? [];
      const items = this.order.standIn ? listed.map(this.order.standIn.itemOf) : listed;
      const { snapshot } = this;
      if (items.length !== snapshot.length || items.some((item, at) => item !== snapshot[at]))
        this.snapshot = items;
      this.isStale = false;
    }
    return this.present(this.snapshot);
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
  async *[Symbol.asyncIterator](): AsyncIterator<Shown> {
    try {
      for (let yielded: { readonly shown: Shown } | undefined; this.status !== 'closed'; ) {
        if (this.status === 'failed') throw this.error;
        if (this.status !== 'loading' && (yielded === undefined || yielded.shown !== this.getSnapshot())) {
          yielded = { shown: this.getSnapshot() };
          yield yielded.shown;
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
      const { code, message } =
        event.error ?? (event.reason === 'forbidden' ? noLongerAllowed : itemTooLarge);
      this.end('failed', new ManymapError(code, message));
    } else if (event.type === 'end') {
      this.shown = undefined;
      this.isStale = true;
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
      if (event.type === 'change') copy.items.applyAll(event.changes);
    } catch (error) {
      this.end('failed', error);
      return;
    }
    copy.revision = event.revision;
    if (copy !== this.shown) return;
    if (event.type === 'change') this.isStale = true;
    if (event.type === 'change' || this.status !== 'live') this.publish('live');
  }

  private show(copy: Copy): void {
    // Revision 0 is a structure that does not exist, and so has no description.
    if (this.order.sortOrderOf !== undefined && copy.revision > 0) {
      if (this.described?.history !== copy.history) {
        this.describeThenShow(copy);
        return;
      }
      copy.items.sortBy(this.order.sortOrderOf(this.described.description));
    }
    if (this.shown !== undefined) copy.items.reuseItemsOf(this.shown.items);
    this.shown = copy;
    this.isStale = true;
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
