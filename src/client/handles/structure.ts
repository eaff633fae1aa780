import type { Description, Family, Kind, Options } from '../../kinds/registry.js';
import type { Batch } from '../batch.js';
import type { Connection } from '../connection.js';
import type { LiveValue, LiveView, ViewOrder, WatchOptions } from '../live/live-view.js';
import type { OrderOf } from '../live/watchable.js';
import { type HeldLock, holdLock, type LockLease, type LockOptions } from '../lock.js';
import { Query } from '../query.js';
import type {
  CallOptions,
  Command,
  ItemIn,
  OutgoingCommand,
  ReadOptions,
  ViewIn,
  WriteOptions,
  WriteOptionsWith,
} from '../types.js';
import { ValueQuery } from '../value-query.js';
import { traitsOfOp } from '../wire/op-table.js';

/** Fields that a handle adds to its commands. */
export interface HandleScope {
  readonly lockToken?: number;
  readonly transposed?: boolean;
}

/** A structure's name, or a handle on it. */
export type Named = string | { readonly name: string };

export function nameOf(named: Named): string {
  return typeof named === 'string' ? named : named?.name;
}

interface CommonReads {
  size: { item: number };
  isEmpty: { item: boolean };
}

/**
 * A handle on a named structure. It holds no data, and the structure need not exist yet. `Views` describes the
 * reads that list items, and `Reads` those that have one answer.
 */
export abstract class StructureHandle<Views, Reads = unknown> {
  protected abstract readonly family: Family;

  constructor(
    protected readonly connection: Connection,
    readonly name: string,
    protected readonly scope?: HandleScope,
  ) {}

  /** Answers whether the structure existed. */
  drop(options?: WriteOptions): Promise<boolean> {
    return this.connection.result(this.guarded({ op: 'drop', name: this.name }), options);
  }

  describe(options?: ReadOptions): Promise<Description> {
    return this.connection.result({ op: 'describe', name: this.name }, options);
  }

  /** What `ifRevision` compares with. Ask for it before the reads that a write depends on. */
  async revision(options?: ReadOptions): Promise<number> {
    const reply = await this.connection.reply(this.guarded({ op: 'size', name: this.name }), options);
    return reply.revision as number;
  }

  /** How many entries, cells or ranges are held. */
  size(options?: ReadOptions): Promise<number> {
    return this.run({ op: 'size', name: this.name }, options);
  }

  isEmpty(options?: ReadOptions): Promise<boolean> {
    return this.run({ op: 'isEmpty', name: this.name }, options);
  }

  /** Answers whether there was anything to remove. */
  clear(options?: WriteOptions): Promise<boolean> {
    return this.run({ op: 'clear', name: this.name }, options);
  }

  /** Makes an independent copy and gives a handle on it. `ifRevision` and `lockToken` concern the target. */
  async copy(
    to: Named,
    options?: WriteOptionsWith<'general', 'copy', 'immutable' | 'replace'>,
  ): Promise<this> {
    await this.connection.result({ op: 'copy', name: this.name, to: nameOf(to) }, options);
    return this.like(this.connection, nameOf(to), this.scope?.transposed ? { transposed: true } : undefined);
  }

  equals(other: Named, options?: ReadOptions): Promise<boolean> {
    return this.connection.result({ op: 'equals', name: this.name, other: nameOf(other) }, options);
  }

  /** A read with one answer, to get or to watch. */
  query<const Read extends ViewIn<Reads & CommonReads>>(
    read: Read,
  ): ValueQuery<ItemIn<Reads & CommonReads, Read>>;
  /** A view to page through, run steps over, or watch. */
  query<const View extends ViewIn<Views>>(
    view: View,
  ): Query<ItemIn<Views, View>, OrderOf<Views[View['op']], View>>;
  query(view: object): unknown {
    return this.queryOf(view);
  }

  /** A live copy of a read's one answer. */
  watch<const Read extends ViewIn<Reads & CommonReads>>(
    read: Read,
    options?: WatchOptions,
  ): LiveValue<ItemIn<Reads & CommonReads, Read>>;
  /** A live copy of a view, in the order of a read wherever the protocol gives one. */
  watch<const View extends ViewIn<Views>>(view: View, options?: WatchOptions): LiveView<ItemIn<Views, View>>;
  watch(view: object, options?: WatchOptions): unknown {
    const query: { watch(options?: WatchOptions): unknown } = this.queryOf(view);
    return query.watch(options);
  }

  /**
   * Waits for the lock (30 seconds by default), keeps renewing it while `work` runs, and gives it up.
   * Commands through the handle that `work` gets carry the token.
   */
  withLock<Value>(
    work: (locked: this, lock: HeldLock) => Value | PromiseLike<Value>,
    options?: LockOptions,
  ): Promise<Value> {
    const { connection, name, scope } = this;
    const run = (lock: HeldLock): Value | PromiseLike<Value> =>
      work(this.like(connection, name, { ...scope, lockToken: lock.token }), lock);
    return holdLock(connection, name, run, options);
  }

  lock(options?: LockOptions): Promise<LockLease> {
    return this.connection.result({ op: 'lock', name: this.name }, options);
  }

  renew(lockToken: number, options?: Omit<LockOptions, 'waitMs'>): Promise<LockLease> {
    return this.connection.result({ op: 'renew', name: this.name, lockToken }, options);
  }

  unlock(lockToken: number, options?: CallOptions): Promise<boolean> {
    return this.connection.result({ op: 'unlock', name: this.name, lockToken }, options);
  }

  /** Ends whichever lease is held, and answers whether there was one. It needs the admin role. */
  forceUnlock(options?: CallOptions): Promise<boolean> {
    return this.connection.result({ op: 'unlock', name: this.name, force: true }, options);
  }

  /** The same handle, with its commands going into a batch. */
  in(batch: Batch): this {
    return this.like(batch, this.name, this.scope);
  }

  protected abstract orderOf(view: Command): ViewOrder;

  /** Runs a command on the structure's contents. */
  protected run<Value>(command: OutgoingCommand, options: CallOptions | undefined): Promise<Value> {
    if (this.scope !== undefined) Object.assign(command, this.scope);
    return this.connection.result(command, options);
  }

  protected createAs(kind: Kind, own: Options & WriteOptions = {}): Promise<boolean> {
    const { signal, timeoutMs, ifRevision, lockToken, idempotencyKey, ...options } = own;
    const command = { op: 'create', name: this.name, kind, options, ifRevision, lockToken, idempotencyKey };
    return this.connection.result(command, { signal, timeoutMs });
  }

  private queryOf(given: object): Query<unknown> | ValueQuery<unknown> {
    const { connection, name, scope } = this;
    const view = { ...given, ...(scope?.transposed && { transposed: true }) } as Command;
    if (traitsOfOp(view.op).single?.some((section) => section === this.family || section === 'common'))
      return new ValueQuery(connection, { name, view }, this.guarded({ ...view, name }));
    return new Query({ connection, name, view, order: this.orderOf(view), lockToken: scope?.lockToken });
  }

  private guarded(command: OutgoingCommand): OutgoingCommand {
    const lockToken = this.scope?.lockToken;
    return lockToken === undefined ? command : { ...command, lockToken };
  }

  private like(connection: Connection, name: string, scope: HandleScope | undefined): this {
    return Reflect.construct(this.constructor, [connection, name, scope]);
  }
}
