import { hash } from 'node:crypto';
import type { Database } from './database.js';

export interface NodeRecord {
  readonly id: string;
  readonly address: string;
  readonly leaseMs: number;
  /** Time since the lease was renewed, by the database's clock. */
  readonly silentMs: number;
  /** It is handing its shards over, and wants no more. */
  readonly leaving: boolean;
  readonly figures: Readonly<Record<string, number>>;
}

export interface ShardRecord {
  readonly shard: number;
  readonly owner: string | null;
  readonly epoch: number;
  readonly head: number;
  /** Why no node may serve it until an operator says so. */
  readonly halted: string | null;
}

/** The nodes and shards at one moment. A shard's number is its place in `shards`. */
export interface Topology {
  /** The database's clock, in milliseconds since 1970. */
  readonly nowMs: number;
  /** It changes whenever the database may have come to hold another history: see `incarnation` below. */
  readonly incarnation: string;
  readonly nodes: readonly NodeRecord[];
  readonly shards: readonly ShardRecord[];
}

/**
 * A failover, a recovery to a point in time and files put back all start the database anew. A restored dump, a
 * copied database and a new cluster have other object ids, or wrote the cluster's row in another transaction,
 * as does `resume`.
 */
const incarnation = `
  select concat_ws(' ', extract(epoch from pg_postmaster_start_time()), tableoid, xmin,
    (select oid from pg_database where datname = current_database()))
  from manymap.cluster`;

const topology = `
  select (extract(epoch from clock_timestamp()) * 1000)::bigint as "nowMs", (${incarnation}) as incarnation,
    (select coalesce(json_agg(node order by address, id), '[]') from (
      select id, address, lease_ms as "leaseMs", leaving, figures,
        (extract(epoch from clock_timestamp() - renewed_at) * 1000)::bigint as "silentMs"
      from manymap.nodes) node) as nodes,
    (select json_agg(one order by shard) from (
      select shard, owner, epoch, head, halted from manymap.shards) one) as shards`;

/**
 * Who is in the cluster, and who owns what. A shard leaves a node in only two ways: the node gives it
 * away, or the node's row is deleted after its lease has run out. Renewal and deletion lock the same
 * row, so a renewal that succeeds proves that the node has lost nothing.
 */
export class Registry {
  private readonly database: Database;

  constructor(database: Database) {
    this.database = database;
  }

  async read(): Promise<Topology> {
    const [row] = await this.database.query<Topology>(topology);
    return { ...row, incarnation: hash('sha256', String(row.incarnation)).slice(0, 12) };
  }

  async join(id: string, address: string, leaseMs: number): Promise<void> {
    await this.database.query('insert into manymap.nodes values ($1, $2, $3, clock_timestamp())', [
      id,
      address,
      leaseMs,
    ]);
  }

  /** False if the node has been evicted. */
  async renew(id: string, leaving: boolean, figures: object): Promise<boolean> {
    const rows = await this.database.query(
      `update manymap.nodes set renewed_at = clock_timestamp(), leaving = leaving or $2, figures = $3
       where id = $1 returning id`,
      [id, leaving, JSON.stringify(figures)],
    );
    return rows.length > 0;
  }

  /** After the database's clock has stepped back, a dead node's lease would last for as long as the step. */
  async pullBackRenewals(): Promise<void> {
    await this.database.query(
      'update manymap.nodes set renewed_at = clock_timestamp() where renewed_at > clock_timestamp()',
    );
  }

  /** Removes the nodes whose leases have run out, or only those among `ids`, and returns their addresses. */
  async evictExpired(ids?: readonly string[]): Promise<string[]> {
    const rows = await this.database.query<{ address: string }>(
      `delete from manymap.nodes where renewed_at + lease_ms * interval '1 millisecond' < clock_timestamp()
       and ($1::text[] is null or id = any($1)) returning address`,
      [ids],
    );
    return rows.map(({ address }) => address);
  }

  /** The node must have stopped serving. */
  async leave(id: string): Promise<void> {
    await this.database.query('delete from manymap.nodes where id = $1', [id]);
  }

  /** Takes those of the shards that have no owner. */
  async claim(id: string, shards: readonly number[]): Promise<void> {
    await this.database.query(
      `update manymap.shards set owner = $1 where shard in (
         select shard from manymap.shards where shard = any($2) and owner is null for update skip locked)`,
      [id, shards],
    );
  }

  /**
   * Passes a shard on, or frees it if the new owner is gone. The giver must have stopped serving it. The epoch
   * keeps a statement that was held up from acting after the giver has taken the shard up again.
   */
  async give(shard: number, giver: string, epoch: number, newOwner: string | undefined): Promise<void> {
    await this.database.query(
      `update manymap.shards set owner = (select id from manymap.nodes where id = $4 and not leaving)
       where shard = $1 and owner = $2 and epoch = $3`,
      [shard, giver, epoch, newOwner],
    );
  }

  /** Raising the epoch stops the owner's appends at once. */
  async halt(shard: number, reason: string): Promise<void> {
    await this.database.query(
      'update manymap.shards set halted = $2, epoch = epoch + 1 where shard = $1 and halted is null',
      [shard, reason],
    );
  }

  /** Lets halted shards be served from what the database holds, and returns their numbers. */
  async resume(): Promise<number[]> {
    const rows = await this.database.query<{ shard: number }>(
      `with resumed as (update manymap.shards set halted = null where halted is not null returning shard),
       new_incarnation as (update manymap.cluster set version = version where exists (select from resumed))
       select shard from resumed`,
    );
    return rows.map(({ shard }) => shard).sort((left, right) => left - right);
  }
}
