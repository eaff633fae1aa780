import type { Into, LiveCollect, Source, Step } from '../commands/query.js';
import { invalid } from '../protocol/errors.js';
import type { Json } from '../protocol/json.js';
import type { Connection } from './connection.js';
import { LiveCopy, type LiveView, type ViewOrder, type WatchOptions } from './live/live-view.js';
import type {
  AfterLosingOrder,
  AfterSort,
  AfterUsingOrder,
  AnyOrder,
  Unwatchable,
  Watchable,
} from './live/watchable.js';
import { allOf, type Page, type PageOptions, pagesOf } from './paging.js';
import type { At, Path, Predicate } from './paths.js';
import type { OutgoingCommand, ReadOptions, WriteOptions } from './types.js';
import { ValueQuery } from './value-query.js';

export interface QuerySource extends Pick<Source, 'name' | 'view'> {
  readonly connection: Connection;
  readonly order: ViewOrder;
  readonly lockToken: number | undefined;
}

interface SortPartFor<Item> {
  readonly path?: Path<Item>;
  readonly descending?: boolean;
}

type TotalFor<Item> =
  'size' | { readonly sum: Path<Item> } | { readonly min: Path<Item> } | { readonly max: Path<Item> };

type CollectorFor<Item> =
  | TotalFor<Item>
  | 'first'
  | 'last'
  | { readonly anyMatch: Predicate<Item> }
  | { readonly allMatch: Predicate<Item> };

type Collected<Item, Given> = Given extends 'size' | { readonly sum: unknown }
  ? number
  : Given extends { readonly min: infer Pointer } | { readonly max: infer Pointer }
    ? At<Item, Pointer> | null
    : Given extends 'first' | 'last'
      ? Item | null
      : boolean;

const fieldsOfPaging = ['id', 'name', 'limit', 'cursor'];

/**
 * A view and the steps to run over it on the server. Each step gives a new query, and nothing is sent
 * until it is iterated, collected or watched. `Order` lets the compiler tell whether it can be watched.
 */
export class Query<Item, Order = AnyOrder> implements AsyncIterable<Item> {
  constructor(
    private readonly source: QuerySource,
    private readonly steps: readonly Step[] = [],
  ) {}

  /** Two queries ask the same when they have one connection and equal requests. */
  get identity(): { readonly connection: object; readonly request: object } {
    const { connection, name, view } = this.source;
    return { connection, request: { name, view, steps: this.steps } };
  }

  filter(predicate: Predicate<Item>): Query<Item, Order> {
    return this.with({ filter: predicate });
  }

  /** Each item becomes the part at a path, or an array of the parts at several. */
  transform<const Pointer extends Path<Item>>(path: Pointer): Query<At<Item, Pointer>, Order>;
  transform<const Pointers extends readonly Path<Item>[]>(
    paths: Pointers,
  ): Query<{ -readonly [Index in keyof Pointers]: At<Item, Pointers[Index]> }, Order>;
  transform(paths: unknown): unknown {
    return this.with({ transform: paths });
  }

  flatten(): Query<Item extends readonly (infer Inner)[] ? Inner : Item, AfterLosingOrder<Order>> {
    return this.with({ flatten: true });
  }

  reverse(): Query<Item, AfterUsingOrder<Order>> {
    return this.with({ reverse: true });
  }

  /** Keeps the first item for each value at the path. Only whole items can be kept distinct live. */
  distinct(path?: ''): Query<Item, AfterLosingOrder<Order>>;
  distinct(path: Path<Item> | undefined): Query<Item, Unwatchable>;
  distinct(path = ''): unknown {
    return this.with({ distinct: path });
  }

  /** Sorts by the part at a path, or by several parts, of which the first decides first. */
  sort(path?: Path<Item>, options?: { readonly descending?: boolean }): Query<Item, AfterSort<Order>>;
  sort(parts: readonly SortPartFor<Item>[]): Query<Item, AfterSort<Order>>;
  sort(by: unknown = '', options?: object): unknown {
    return this.with({ sort: Array.isArray(by) ? by : { path: by, ...options } });
  }

  skip(count: number): Query<Item, AfterUsingOrder<Order>> {
    return this.with({ skip: count });
  }

  limit(count: number): Query<Item, AfterUsingOrder<Order>> {
    return this.with({ limit: count });
  }

  partition(size: number): Query<Item[], Unwatchable> {
    return this.with({ partition: size });
  }

  /** One `[key, result]` for each distinct part at `by`. */
  group<const Pointer extends Path<Item>, const Given extends TotalFor<Item>>(
    by: Pointer,
    collect: Given,
  ): Query<[At<Item, Pointer>, Collected<Item, Given>], AfterLosingOrder<Order>> {
    return this.with({ group: { by, collect } });
  }

  /** These items, then those of another query. */
  append<Other>(other: Query<Other>): Query<Item | Other, AfterLosingOrder<Order>> {
    return this.with({ append: other.asSource() });
  }

  /** Keeps each item whose part at the path equals some item of another query. */
  intersect<Other>(other: Query<Other>, path?: Path<Item>): Query<Item, AfterLosingOrder<Order>> {
    return this.with({ intersect: { ...other.asSource(), path } });
  }

  /** Keeps each item whose part at the path equals no item of another query. */
  except<Other>(other: Query<Other>, path?: Path<Item>): Query<Item, AfterLosingOrder<Order>> {
    return this.with({ except: { ...other.asSource(), path } });
  }

  /** Each of these items paired with each of a view without steps. */
  product<Other>(other: Query<Other>): Query<[Item, Other], Unwatchable> {
    if (other.steps.length > 0) throw invalid('product takes a view without steps');
    return this.with({ product: other.asSource() });
  }

  /** Adds steps as the protocol writes them, for a query that is not known until the program runs. */
  apply(steps: readonly Step[]): Query<Json> {
    return new Query(this.source, [...this.steps, ...steps]);
  }

  /** One result from all of the items, to `get` or to `watch`. */
  collect<const Given extends CollectorFor<Item>>(
    collector: Given,
  ): ValueQuery<Collected<Item, Given>, Given extends 'first' | 'last' ? AfterUsingOrder<Order> : Order> {
    const { connection, name, view } = this.source;
    const request = { name, view, steps: this.steps, collect: collector as LiveCollect };
    return new ValueQuery(connection, request, this.command(collector));
  }

  /** The exact sum of the parts that are numbers, rounded once. */
  sum(path: Path<Item> = '', options?: ReadOptions): Promise<number> {
    return this.result({ sum: path }, options);
  }

  /** The least part that is not null. */
  min<const Pointer extends Path<Item> = ''>(
    path?: Pointer,
    options?: ReadOptions,
  ): Promise<At<Item, Pointer> | null> {
    return this.result({ min: path ?? '' }, options);
  }

  max<const Pointer extends Path<Item> = ''>(
    path?: Pointer,
    options?: ReadOptions,
  ): Promise<At<Item, Pointer> | null> {
    return this.result({ max: path ?? '' }, options);
  }

  size(options?: ReadOptions): Promise<number> {
    return this.result('size', options);
  }

  first(options?: ReadOptions): Promise<Item | null> {
    return this.result('first', options);
  }

  last(options?: ReadOptions): Promise<Item | null> {
    return this.result('last', options);
  }

  anyMatch(predicate: Predicate<Item>, options?: ReadOptions): Promise<boolean> {
    return this.result({ anyMatch: predicate }, options);
  }

  allMatch(predicate: Predicate<Item>, options?: ReadOptions): Promise<boolean> {
    return this.result({ allMatch: predicate }, options);
  }

  join(separator: string, options?: ReadOptions): Promise<string> {
    return this.result({ join: separator }, options);
  }

  /** Groups the items by the part at a path. */
  index<const Pointer extends Path<Item>>(
    path: Pointer,
    options?: PageOptions,
  ): Promise<[At<Item, Pointer>, Item[]][]> {
    return allOf(this.source.connection, this.command({ index: path }), options);
  }

  /** Pairs each item with the part at a path; `conflict` if two share it. */
  uniqueIndex<const Pointer extends Path<Item>>(
    path: Pointer,
    options?: PageOptions,
  ): Promise<[At<Item, Pointer>, Item][]> {
    return allOf(this.source.connection, this.command({ uniqueIndex: path }), options);
  }

  /** Builds a new structure from entries, cells or ranges, and answers its size. */
  into(target: Into, options?: WriteOptions): Promise<number> {
    // The token of the source's lock says nothing about the target.
    const { lockToken: _, ...command } = this.command({ into: target });
    return this.source.connection.result(command as OutgoingCommand, options);
  }

  /** Every item, fetched page by page, as of one revision. */
  toArray(options?: PageOptions): Promise<Item[]> {
    return allOf(this.source.connection, this.read(), { limit: 10_000, ...options });
  }

  pages(options?: PageOptions): AsyncIterable<Page<Item>> {
    return pagesOf(this.source.connection, this.read(), options);
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Item> {
    for await (const { items } of this.pages()) yield* items;
  }

  /** A live copy. With steps, it is in order only if one of them is a `sort`, `reverse`, `skip` or `limit`. */
  watch(this: Watchable<Order>, options?: WatchOptions): LiveView<Item>;
  watch(options?: WatchOptions): LiveView<Item> {
    const { connection, order, name, view } = this.source;
    const steps = this.steps.length > 0 ? this.steps : undefined;
    const request = { name, view, steps, allowAbsent: options?.allowAbsent };
    const present = (items: readonly Json[]): readonly Item[] => items as readonly Item[];
    return new LiveCopy(connection, steps === undefined ? order : {}, present, request, options);
  }

  private with<Next, NextOrder>(step: object): Query<Next, NextOrder> {
    return new Query(this.source, [...this.steps, step as Step]);
  }

  private asSource(): Source {
    const { name, view } = this.source;
    return this.steps.length === 0 ? { name, view } : { name, view, steps: this.steps };
  }

  /** A read pages fastest by itself, but its own fields would then replace those of paging, which a query refuses. */
  private read(): OutgoingCommand {
    const { name, view } = this.source;
    const isPlain = this.steps.length === 0 && fieldsOfPaging.every((field) => view[field] === undefined);
    return isPlain ? this.guarded({ ...view, name }) : this.command();
  }

  private result<Value>(collector: unknown, options?: ReadOptions): Promise<Value> {
    return this.source.connection.result(this.command(collector), options);
  }

  private command(collect?: unknown): OutgoingCommand {
    const { name, view } = this.source;
    return this.guarded({ op: 'query', name, view, steps: this.steps, collect });
  }

  private guarded(command: OutgoingCommand): OutgoingCommand {
    const { lockToken } = this.source;
    return lockToken === undefined ? command : { ...command, lockToken };
  }
}
