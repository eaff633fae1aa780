import type { LiveStatus, LiveValue, LiveView } from '../client/index.js';

/** What the hook says of any query. It is the same object until one of its members changes. */
export interface LiveState {
  /** `idle` means that the hook was given no query. */
  readonly status: LiveStatus | 'idle';
  /** Why the query has `failed`. */
  readonly error: Error | undefined;
  /** Watches the query afresh if it has `failed`, or its structure was `dropped`. */
  readonly retry: () => void;
}

export interface ItemsResult<Item> extends LiveState {
  /** Empty while loading. While `reconnecting`, and once `failed`, the last that were known. */
  readonly items: readonly Item[];
}

export interface ValueResult<Value> extends LiveState {
  /** Undefined while loading, and while there is no structure. */
  readonly value: Value | undefined;
}

export type LiveResult = ItemsResult<unknown> & ValueResult<unknown>;
export type Watched = LiveView<unknown> | LiveValue<unknown>;

export const idle: LiveResult = { items: [], value: undefined, status: 'idle', error: undefined, retry() {} };
export const loading: LiveResult = { ...idle, status: 'loading' };

const thisTick = Promise.resolve();

/** One live view for all the components that show the same query. It closes when the last of them has left. */
export class ComponentView {
  private view: Watched;
  private result: LiveResult = loading;
  private readonly listeners = new Set<() => void>();
  private isNoticeDue = false;

  constructor(
    private readonly watch: () => Watched,
    private readonly member: 'items' | 'value',
    private readonly onClosed: () => void,
  ) {
    this.view = this.open();
  }

  current(): LiveResult {
    const { status, error } = this.view;
    if (status === 'loading') return loading;
    const shown = this.view.getSnapshot();
    if (shown !== this.result[this.member] || status !== this.result.status || error !== this.result.error) {
      this.result = {
        ...idle,
        [this.member]: shown,
        status,
        error: error as Error | undefined,
        retry: this.retry,
      };
    }
    return this.result;
  }

  subscribe(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => {
      this.listeners.delete(listener);
      // StrictMode, and a component that takes another's place, subscribe again within the same tick.
      thisTick.then(() => {
        if (this.listeners.size > 0) return;
        this.view.close();
        this.onClosed();
      });
    };
  }

  private readonly retry = (): void => {
    const { status } = this.view;
    if (this.listeners.size === 0 || (status !== 'failed' && status !== 'dropped')) return;
    this.view = this.open();
    this.changed();
  };

  private open(): Watched {
    const view = this.watch();
    view.subscribe(this.changed);
    return view;
  }

  /** A frame may bring thousands of commits. React hears of them once, so the array is built once. */
  private readonly changed = (): void => {
    if (this.isNoticeDue) return;
    this.isNoticeDue = true;
    thisTick.then(() => {
      this.isNoticeDue = false;
      for (const listener of [...this.listeners]) listener();
    });
  };
}
