import type { Description, Family } from '../kinds/registry.js';
import { invalid } from '../protocol/errors.js';
import type { LiveEvent } from '../protocol/events.js';
import { isJsonObject, type Json } from '../protocol/json.js';
import { type Batch, type BatchOptions, type BatchReply, runBatch } from './batch.js';
import { Multimap } from './handles/multimap.js';
import { RangeMap } from './handles/range-map.js';
import { RangeSet } from './handles/range-set.js';
import { Table } from './handles/table.js';
import type { SubscribeRequest, Subscription } from './live/subscription.js';
import { allOf } from './paging.js';
import { type ClientOptions, checkedTimeout, settingsOf } from './settings.js';
import type { CallOptions, Command, Fields, Reply, Result } from './types.js';
import { traitsOfOp } from './wire/op-table.js';
import { ServerConnection } from './wire/server-connection.js';

/** Makes a client for a server, or for any of a cluster's nodes. It connects on first use. */
export function connect(urls: string | readonly string[], options: ClientOptions = {}): Client {
  return new Client(urls, options);
}

/** Each family of kinds needs a method of its name that makes its handle. */
type HandleMakers = Record<Family, (name: string) => { readonly name: string }>;

/**
 * Calls take effect in the order they are made (in a cluster, within each group), and a write takes effect once
 * however often it is sent.
 */
export class Client implements HandleMakers {
  private readonly connection: ServerConnection;

  constructor(urls: string | readonly string[], options: ClientOptions) {
    this.connection = new ServerConnection(settingsOf(urls, options));
  }

  multimap<Key = Json, Value = Json>(name: string): Multimap<Key, Value> {
    return new Multimap(this.connection, name);
  }

  table<Row = Json, Column = Json, Value = Json>(name: string): Table<Row, Column, Value> {
    return new Table(this.connection, name);
  }

  rangeSet<Point = number>(name: string): RangeSet<Point> {
    return new RangeSet(this.connection, name);
  }

  rangeMap<Point = number, Value = Json>(name: string): RangeMap<Point, Value> {
    return new RangeMap(this.connection, name);
  }

  /** Runs the calls that `build` makes through `handle.in(batch)` as one commit: all of them or none. */
  batch<const Calls extends readonly unknown[] = []>(
    // biome-ignore lint/suspicious/noConfusingVoidType: a function that only writes need not return its calls
    build: (batch: Batch) => Calls | void,
    options?: BatchOptions,
  ): Promise<BatchReply<Calls>> {
    const { connection } = this;
    return runBatch(connection, (batch) => connection.whileBuildingBatch(() => build(batch)), options);
  }

  /** The structures, by name. */
  list(options?: CallOptions & Fields<'general', 'list'>): Promise<Description[]> {
    return allOf(this.connection, { op: 'list' }, options);
  }

  ping(options?: CallOptions): Promise<Result<'general', 'ping'>> {
    return this.connection.result({ op: 'ping' }, options);
  }

  /** The server's version, limits and figures. */
  info(options?: CallOptions): Promise<Result<'general', 'info'>> {
    return this.connection.result({ op: 'info' }, options);
  }

  /** Resolves once the server has stored a snapshot. */
  snapshot(options?: CallOptions): Promise<Result<'general', 'snapshot'>> {
    return this.connection.result({ op: 'snapshot' }, options);
  }

  /** Runs any command and answers its whole reply. An error rejects, as it does for every call. */
  async command<Value = Json>(command: Command, options?: CallOptions): Promise<Reply<Value>> {
    if (!isJsonObject(command) || typeof command.op !== 'string') {
      throw invalid('a command is an object with an op, such as {"op":"ping"}');
    }
    if (traitsOfOp(command.op).scope === 'connection')
      throw invalid(`the client sends ${command.op} by itself`);
    const reply = await this.connection.reply<Value>({ ...command, id: undefined }, options);
    const { id: _, ...rest } = reply as Reply<Value> & { id?: unknown };
    return rest;
  }

  /** Calls the listener with each message of a view, resuming after a disconnect. For the items, use `watch`. */
  subscribe<Item = Json>(
    request: SubscribeRequest,
    listener: (event: LiveEvent<Item>) => void,
    options?: CallOptions,
  ): Subscription {
    const received = (event: LiveEvent): void => listener(withoutSub(event) as LiveEvent<Item>);
    return this.connection.subscribe(request, { received }, options);
  }

  /** Ends views and lock waits, lets other calls finish, for at most `timeoutMs` if given, and disconnects. */
  async close(options?: Pick<CallOptions, 'timeoutMs'>): Promise<void> {
    await this.connection.close(checkedTimeout(options?.timeoutMs ?? Number.POSITIVE_INFINITY));
  }
}

function withoutSub(message: LiveEvent & { sub?: unknown }): LiveEvent {
  // Changes come by the million, and naming their fields is five times as fast as copying the rest.
  // It also leaves out `more`, whose commits the listener gets as messages of their own.
  if (message.type === 'change')
    return { type: 'change', revision: message.revision, changes: message.changes };
  const { sub: _, ...event } = message;
  return event;
}
