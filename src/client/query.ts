import type { Into, LiveStep, Source, Step } from '../commands/query.js';
import { invalid } from '../protocol/errors.js';
import type { Connection } from './connection.js';
import { LiveCopy, type LiveView, type ViewOrder } from './live/live-view.js';
import { allOf, type Page, type PageOptions, pagesOf } from './paging.js';
import type { At, Path, Predicate } from './paths.js';
import type { CallOptions, OutgoingCommand, ReadOptions, WriteOptions } from './types.js';

export interface QuerySource extends Source {
  readonly connection: Connection;
  readonly order: ViewOrder;
  readonly lockToken: number | undefined;
}

const fieldsOfPaging = ['id', 'name', 'limit', 'cursor'];

/**
 * A view and the steps to run over it on the server. Each step gives a new query, and nothing is sent
 * until it is iterated, collected or watched.
 */
export class Query<Item> implements AsyncIterable<Item> {
  constructor(
    private readonly source: QuerySource,
    private readonly steps: readonly Step[] = [],
  ) {}

  /** Two queries ask the same when they have one connection and equal requests. */
  get identity(): { readonly connection: object; readonly request: object } {
    const { connection, name, view } = this.source;
    return { connection, request: { name, view, steps: this.steps } };
  }

  filter(predicate: Predicate<Item>): Query<Item> {
    return this.with({ filter: predicate });
  }

  /** Each item becomes the part at a path, or an array of the parts at several. */
  transform<const Pointer extends Path<Item>>(path: Pointer): Query<At<Item, Pointer>>;
  transform<const Pointers extends readonly Path<Item>[]>(
    paths: Pointers,
  ): Query<{ -readonly [Index in keyof Pointers]: At<Item, Pointers[Index]> }>;
  transform(paths: unknown): unknown {
    return this.with({ transform: paths });
  }

  flatten(): Query<Item extends readonly (infer Inner)[] ? Inner : Item> {
    return this.with({ flatten: true });
  }

  reverse(): Query<Item> {
    return this.with({ reverse: true });
  }

  /** Keeps the first item for each value at the path. */
  distinct(path: Path<Item> = ''): Query<Item> {
    return this.with({ distinct: path });
  }

  sort(path: Path<Item> = '', options?: { readonly descending?: boolean }): Query<Item> {
    return this.with({ sort: { path, ...options } });
  }

  skip(count: number): Query<Item> {
    return this.with({ skip: count });
  }

  limit(count: number): Query<Item> {
    return this.with({ limit: count });
  }

  partition(size: number): Query<Item[]> {
    return this.with({ partition: size });
  }

  /** These items, then those of a view without steps. */
  append<Other>(other: Query<Other>): Query<Item | Other> {
    return this.with({ append: other.asSource('append') });
  }

  /** Each of these items paired with each of a view without steps. */
  product<Other>(other: Query<Other>): Query<[Item, Other]> {
    return this.with({ product: other.asSource('product') });
  }

  size(options?: ReadOptions): Promise<number> {
    return this.collect('size', options);
  }

  first(options?: ReadOptions): Promise<Item | null> {
    return this.collect('first', options);
  }

  last(options?: ReadOptions): Promise<Item | null> {
    return this.collect('last', options);
  }

  anyMatch(predicate: Predicate<Item>, options?: ReadOptions): Promise<boolean> {
    return this.collect({ anyMatch: predicate }, options);
  }

  allMatch(predicate: Predicate<Item>, options?: ReadOptions): Promise<boolean> {
    return this.collect({ allMatch: predicate }, options);
  }

  join(separator: string, options?: ReadOptions): Promise<string> {
    return this.collect({ join: separator }, options);
  }

  /** Groups the items by the part at a path. */
  index<const Pointer extends Path<Item>>(
    path: Pointer,
    options?: PageOptions,
  ): Promise<[At<Item, Pointer>, Item[]][]> {
    return allOf(pagesOf(this.source.connection, this.command({ index: path }), options));
  }

  /** Pairs each item with the part at a path; `conflict` if two share it. */
  uniqueIndex<const Pointer extends Path<Item>>(
    path: Pointer,
    options?: PageOptions,
  ): Promise<[At<Item, Pointer>, Item][]> {
    return allOf(pagesOf(this.source.connection, this.command({ uniqueIndex: path }), options));
  }

  /** Builds a new structure from entries, cells or ranges, and answers its size. */
  into(target: Into, options?: WriteOptions): Promise<number> {
    // The token of the source's lock says nothing about the target.
    const { lockToken: _, ...command } = this.command({ into: target });
    return this.source.connection.result(command as OutgoingCommand, options);
  }

  /** Every item, fetched page by page, as of one revision. */
  toArray(options?: PageOptions): Promise<Item[]> {
    return allOf(this.pages({ limit: 10_000, ...options }));
  }

  pages(options?: PageOptions): AsyncIterable<Page<Item>> {
    const { connection, name, view } = this.source;
    // A read pages fastest by itself, but its own fields would then replace these, which a query refuses.
    const isPlainRead = this.steps.length === 0 && fieldsOfPaging.every((field) => view[field] === undefined);
    const command = isPlainRead ? this.guarded({ ...view, name }) : this.command();
    return pagesOf(connection, command, options);
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Item> {
    for await (const { items } of this.pages()) yield* items;
  }

  /** A live copy. The steps may only be `filter` and `transform`, and with any the items are in no set order. */
  watch(options?: CallOptions): LiveView<Item> {
    const { connection, order, name, view } = this.source;
    const steps = this.steps.length > 0 ? (this.steps as LiveStep[]) : undefined;
    return new LiveCopy(connection, steps === undefined ? order : {}, { name, view, steps }, options);
  }

  private with<Next>(step: object): Query<Next> {
    return new Query(this.source, [...this.steps, step as Step]);
  }

  private asSource(step: string): Source {
    if (this.steps.length > 0) throw invalid(`${step} takes a view without steps`);
    return { name: this.source.name, view: this.source.view };
  }

  private collect<Value>(collector: unknown, options?: ReadOptions): Promise<Value> {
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
