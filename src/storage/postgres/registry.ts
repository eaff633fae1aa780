import type { Database } from './database.js';
import { incarnation, storedShard } from './expressions.js';
import type { StoredShard } from './shard-reader.js';

/** A shard that a node holds in memory without owning it. */
export interface CopyReport {
  readonly shard: number;
  /** The last piece of the journal that it holds. */
  readonly position: number;
  /** Whether it keeps up with the journal, so that a takeover would have little left to read. */
  readonly warm: boolean;
}

/** What a node says of its shards with each renewal. */
export interface NodeReport {
  /** Whether it stands by for other nodes' shards. */
  readonly keepsStandbys: boolean;
  /** Memory in use that belongs to no shard and no copy. */
  readonly otherBytes: number;
  /** For each shard that it serves, how far the journal has been acknowledged. */
  readonly served: readonly (readonly [shard: number, epoch: number, head: number])[];
  readonly copies: readonly CopyReport[];
}

export interface NodeRecord {
  readonly id: string;
  readonly address: string;
  /** Decides which shards it should own. A node that replaces another takes the same seat. */
  readonly seat: number;
  readonly leaseMs: number;
  /** The part of the lease for which the node relies on its last renewal. */
  readonly termMs: number;
  /** Time since the lease was renewed, by the database's clock. */
  readonly silentMs: number;
  /** It is handing its shards over, and wants no more. */
  readonly leaving: boolean;
  readonly figures: Readonly<Record<string, number>>;
  /** Null until its first renewal. */
  readonly report: NodeReport | null;
}

export interface ShardRecord extends StoredShard {
  readonly shard: number;
  readonly owner: string | null;
  readonly epoch: number;
  /** Why no node may serve it until an operator says so. */
  readonly halted: string | null;
  /** About the memory that it takes; 0 if no owner has said. */
  readonly sizeBytes: number;
  /** Rises when its list of live views changes. */
  readonly viewsVersion: number;
}

/** The nodes and shards at one moment. A shard's number is its place in `shards`. */
export interface Topology {
  /** The database's clock, in milliseconds since 1970. */
  readonly nowMs: number;
  /** It changes whenever the database may have come to hold another history. */
  readonly incarnation: string;
  /** Whether the database has replayed a log since it started, as a promoted standby has. It may lack some renewals. */
  readonly wasRecovered: boolean;
  readonly nodes: readonly NodeRecord[];
  readonly shards: readonly ShardRecord[];
}

/** A shard that its owner has stopped serving, and the node to take it, if any. */
export interface Gift {
  readonly shard: number;
  readonly epoch: number;
  readonly newOwner: string | undefined;
}

function topologyQuery(nodeColumns: string, shardColumns: string): string {
  return `
    select (extract(epoch from clock_timestamp()) * 1000)::bigint as "nowMs", ${incarnation} as incarnation,
      pg_last_wal_replay_lsn() is not null as "wasRecovered",
      (select coalesce(json_agg(node order by address, id), '[]') from (
        select id, address, lease_ms as "leaseMs", leaving, figures,
          (extract(epoch from clock_timestamp() - renewed_at) * 1000)::bigint as "silentMs", ${nodeColumns}) node
      ) as nodes,
      (select json_agg(one order by shard) from (select shard, owner, epoch, halted, ${shardColumns}) one) as shards`;
}

const topology = topologyQuery(
  `seat, term_ms as "termMs",
   (select reports.report from manymap.reports where (node, serial) = (id, nodes.report)) as report
   from manymap.nodes`,
  `${storedShard}, size_bytes as "sizeBytes", views_version as "viewsVersion"
   from manymap.shards join manymap.hints using (shard)`,
);

const topologyOfVersion1 = topologyQuery(
  '0 as seat, lease_ms as "termMs", null as report from manymap.nodes',
  'head, 0 as "sizeBytes" from manymap.shards',
);

/** Any number will do, as long as every node takes the same. */
const seatingLock = 0x73656174;

/**
 * Who is in the cluster, and who owns what. A shard leaves a node in only two ways: the node gives it
 * away, or the node's row is deleted after it has been silent for too long. Renewal and deletion lock the
 * same row, so a renewal that succeeds proves that the node has lost nothing.
 *
 * None of this need wait for the database's synchronous standby. No shard is served before a takeover, whose
 * commit does wait, and carries every earlier one with it.
 */
export class Registry {
  constructor(private readonly database: Database) {}

  /** A cluster of version 1 can be looked at, though it has no standbys and no sizes. */
  async read(version = 2): Promise<Topology> {
    return (await this.database.query<Topology>(version === 1 ? topologyOfVersion1 : topology))[0];
  }

  /** Takes the seat of an earlier node at the same address, or else the lowest that is free. */
  async join(id: string, address: string, leaseMs: number): Promise<void> {
    await this.database.transaction(
      [`select pg_advisory_xact_lock(${seatingLock})`],
      [
        `insert into manymap.nodes (id, address, lease_ms, term_ms, renewed_at, format, seat)
         values ($1, $2, $3, $3, clock_timestamp(), 2, coalesce(
           (select min(seat) from manymap.nodes where address = $2),
           (select min(free) from generate_series(0, (select count(*) from manymap.nodes)) free
            where free not in (select seat from manymap.nodes where not leaving))))`,
        [id, address, leaseMs],
      ],
    );
  }

  /** False if the node has been evicted. A shorter term never cuts off an earlier one, on which the node may still rely. */
  async renew(
    id: string,
    termMs: number,
    leaving: boolean,
    figures: object,
    report: NodeReport,
  ): Promise<boolean> {
    const rows = await this.database.query(
      `with renewed as (
         update manymap.nodes set renewed_at = clock_timestamp(), leaving = leaving or $2, figures = $3, report = report + 1,
           term_ms = greatest($5, term_ms - greatest(extract(epoch from clock_timestamp() - renewed_at) * 1000, 0))
         where id = $1 returning report),
       outdated as (delete from manymap.reports where node = $1 and serial = (select report - 1 from renewed))
       insert into manymap.reports select $1, report, $4 from renewed returning serial`,
      [id, leaving, JSON.stringify(figures), JSON.stringify(report), Math.ceil(termMs)],
    );
    return rows.length > 0;
  }

  /** After the database's clock has stepped back, a dead node's lease would last for as long as the step. */
  async pullBackRenewals(): Promise<void> {
    await this.database.query(
      'update manymap.nodes set renewed_at = clock_timestamp() where renewed_at > clock_timestamp()',
    );
  }

  /** Removes a node, unless it has renewed its lease within `silentMs`, or its term. Returns whether it did. */
  async evict(id: string, silentMs: number): Promise<boolean> {
    const rows = await this.database.query(
      `delete from manymap.nodes
       where id = $1 and renewed_at + greatest($2, term_ms) * interval '1 millisecond' < clock_timestamp() returning id`,
      [id, silentMs],
    );
    return rows.length > 0;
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
   * Passes shards on, or frees those whose new owner is gone. The epoch keeps a statement that was held up from
   * acting after the giver has taken the shard up again.
   */
  async give(giver: string, gifts: readonly Gift[]): Promise<void> {
    await this.database.query(
      `update manymap.shards set owner = (select id from manymap.nodes where id = new_owner and not leaving)
       from unnest($2::int[], $3::bigint[], $4::text[]) as gift (shard, epoch, new_owner)
       where (shards.shard, shards.owner, shards.epoch) = (gift.shard, $1, gift.epoch)`,
      [
        giver,
        gifts.map(({ shard }) => shard),
        gifts.map(({ epoch }) => epoch),
        gifts.map(({ newOwner }) => newOwner ?? null),
      ],
    );
  }

  async noteSizes(sizes: ReadonlyMap<number, number>): Promise<void> {
    await this.database.query(
      `update manymap.hints set size_bytes = given.bytes
       from unnest($1::int[], $2::bigint[]) as given (shard, bytes) where hints.shard = given.shard`,
      [[...sizes.keys()], [...sizes.values()].map(Math.ceil)],
    );
  }

  /** `views` is JSON, which means nothing to the registry. */
  async noteViews(shard: number, views: string): Promise<void> {
    await this.database.query(
      'update manymap.hints set views = $2, views_version = views_version + 1 where shard = $1',
      [shard, views],
    );
  }

  async readViews(shard: number): Promise<{ views: string; version: number }> {
    const text = 'select views, views_version as version from manymap.hints where shard = $1';
    return (await this.database.query<{ views: string; version: number }>(text, [shard]))[0];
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

  /** Lets the nodes try again the shards that wait for memory, since a shard can be smaller once loaded afresh. */
  async forgetSizesOfUnowned(): Promise<void> {
    await this.database.query(
      'update manymap.hints set size_bytes = 0 where shard in (select shard from manymap.shards where owner is null)',
    );
  }

  /** Whether a commit of this role in this database is waiting for a synchronous standby. */
  async awaitsStandby(): Promise<boolean> {
    const rows = await this.database.query(
      `select from pg_stat_activity where wait_event = 'SyncRep' and datname = current_database() limit 1`,
    );
    return rows.length > 0;
  }
}
