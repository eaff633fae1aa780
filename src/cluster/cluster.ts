import { setTimeout as sleep } from 'node:timers/promises';
import type { WebSocket } from 'ws';
import type { Backend, Session } from '../engine/backend.js';
import { Engine } from '../engine/engine.js';
import type { Resources } from '../engine/resources.js';
import { ManymapError } from '../protocol/errors.js';
import type { Rights } from '../protocol/rights.js';
import { Database, DatabaseFailure } from '../storage/postgres/database.js';
import { Registry } from '../storage/postgres/registry.js';
import { openSchema, unsafeSettings } from '../storage/postgres/schema.js';
import { ClusterNode, type Pools, stopping, storeTimeoutMs } from './node.js';
import type { NodeFigures } from './status.js';

export interface ClusterSettings {
  readonly resources: Resources;
  /** The URL of the database. It may hold a password, so it goes into no message. */
  readonly store: string;
  /** The URL at which the other nodes reach this one, without a slash at its end. */
  readonly address: string;
  /** Used if this node creates the cluster, and checked otherwise. */
  readonly shards?: number;
  readonly leaseMs: number;
  /** With 0, this node stands by for no other node's shards. 1 by default. */
  readonly standbys?: number;
}

const joining = new ManymapError('unavailable', 'the node is joining its cluster; try again shortly');
const retryMs = 1000;

/**
 * A node of a cluster, as a backend: an engine for each shard that it owns, and a way to the owners of
 * the rest. PostgreSQL decides who owns what, and refuses the writes of anyone else.
 */
export class Cluster implements Backend {
  private readonly pools: Pools;
  private node: ClusterNode | undefined;
  private isAwaitingStandby = false;
  private refusal: ManymapError | undefined = joining;

  constructor(private readonly settings: ClusterSettings) {
    const { store: url, leaseMs } = settings;
    const connectTimeoutMs = Math.ceil(leaseMs / 2);
    const control = { url, connections: 1, commitLevel: 'local' } as const;
    const topology = new Database({ ...control, timeoutMs: leaseMs });
    const registry = new Registry(topology);
    const awaitsStandby = async (): Promise<boolean> => this.noteStandbyWait(await registry.awaitsStandby());
    const data = { url, timeoutMs: storeTimeoutMs, awaitsStandby };
    this.pools = {
      lease: new Database({ ...control, timeoutMs: connectTimeoutMs }),
      topology,
      appends: new Database({ ...data, connections: 3, connectTimeoutMs: Math.max(connectTimeoutMs, 1000) }),
      bulk: new Database({ ...data, connections: 2 }),
      standbys: new Database({ url, connections: 1, timeoutMs: storeTimeoutMs / 2 }),
    };
  }

  get incarnation(): string {
    return this.node?.incarnation ?? '';
  }

  get fault(): ManymapError | undefined {
    return this.refusal ?? this.node?.fault;
  }

  /** Waits for a database that is out of reach. One that refuses the node is an error. */
  async start(): Promise<void> {
    const { log } = this.settings.resources;
    for (const warning of this.pools.bulk.warnings) log.warn({ database: this.pools.bulk.where }, warning);
    for (let said = ''; this.refusal === joining; await sleep(retryMs)) {
      try {
        this.node ??= await this.createNode();
        if (this.refusal !== joining || !(await this.node.join())) continue;
        if (this.refusal === joining) this.refusal = undefined;
        log.info({ address: this.settings.address, database: this.pools.bulk.where }, 'joined the cluster');
        return;
      } catch (error) {
        if (!(error instanceof DatabaseFailure) || error.lasting) throw error;
        if (error.message !== said) log.warn({ reason: error.message }, 'waiting for the database');
        said = error.message;
      }
    }
  }

  openSession(rights: Rights): Session {
    const { resources } = this.settings;
    // An engine that was never started answers `unavailable`.
    return this.node?.openSession(rights) ?? new Engine({ resources }).openSession(rights);
  }

  async *backup(): AsyncIterable<Uint8Array> {
    if (this.node === undefined || this.fault !== undefined) throw this.fault;
    yield* this.node.backup();
  }

  /** Checks another node's `Authorization` header, and returns the function that takes its socket. */
  admit(authorization: string): (socket: WebSocket) => void {
    if (this.node === undefined) throw joining;
    return this.node.admit(authorization);
  }

  /** Undefined until the node has joined. */
  figures(): NodeFigures | undefined {
    return this.node?.figures();
  }

  async handOver(withinMs: number): Promise<void> {
    if (this.refusal === undefined) await this.node?.handOver(withinMs);
  }

  async close(snapshotWithinMs: number): Promise<void> {
    this.refusal = stopping;
    await this.node?.leave(snapshotWithinMs);
    for (const pool of Object.values(this.pools)) pool.close();
  }

  private noteStandbyWait(waits: boolean): boolean {
    if (waits && !this.isAwaitingStandby) {
      const advice =
        "commits are waiting for the database's synchronous standby; see synchronous_standby_names";
      this.settings.resources.log.warn({}, advice);
    }
    this.isAwaitingStandby = waits;
    return waits;
  }

  private async createNode(): Promise<ClusterNode> {
    const { resources, address, shards, leaseMs, standbys = 1 } = this.settings;
    const { secret } = await openSchema(this.pools.bulk, shards);
    for (const setting of await unsafeSettings(this.pools.bulk)) {
      const outcome =
        setting === 'fsync'
          ? 'so a crash of it can lose acknowledged writes'
          : 'but Manymap sets it for its own commits';
      resources.log.warn({ setting }, `the database has this setting off, ${outcome}`);
    }
    await Promise.all([this.pools.bulk.warmUp(), this.pools.appends.query('select')]);
    return new ClusterNode({
      resources,
      pools: this.pools,
      secret,
      address,
      leaseMs,
      keepsStandbys: standbys > 0,
    });
  }
}
