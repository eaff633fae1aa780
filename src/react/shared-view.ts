import type { LiveStatus, LiveView } from '../client/index.js';

/** What a query shows now. It is the same object until one of its members changes. */
export interface LiveResult<Item> {
  /** Empty while loading. While `reconnecting`, and once `failed`, the last that were known. */
  readonly items: readonly Item[];
  /** The first item, which is the whole answer of a count, a sum, a rank or a cell. */
  readonly value: Item | undefined;
  /** `idle` means that the hook was given no query. */
  readonly status: LiveStatus | 'idle';
  /** Why the query has `failed`. */
  readonly error: Error | undefined;
  /** Watches the query afresh if it has `failed`, or its structure was `dropped`. */
  readonly retry: () => void;
}

export const idle: LiveResult<never> = {
  items: [],
  value: undefined,
  status: 'idle',
  error: undefined,
  retry() {},
};
export const loading: LiveResult<never> = { ...idle, status: 'loading' };

const thisTick = Promise.resolve();

/** One live view for all the components that show the same query. It closes when the last of them has left. */
export class SharedView<Item> {
  private view: LiveView<Item>;
  private result: LiveResult<Item> = loading;
  private readonly listeners = new Set<() => void>();
  private isNoticeDue = false;

  constructor(
    private readonly watch: () => LiveView<Item>,
    private readonly onClosed: () => void,
  ) {
    this.view = this.open();
  }

  current(): LiveResult<Item> {
    const { status, error } = this.view;
    if (status === 'loading') return loading;
    const items = this.view.getSnapshot();
    if (items !== this.result.items || status !== this.result.status) {
      this.result = { items, value: items[0], status, error: error as Error | undefined, retry: this.retry };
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

  private open(): LiveView<Item> {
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
