import { randomBytes } from 'node:crypto';
import { invalid } from '../../protocol/errors.js';
import type { Database } from './database.js';
import { upgrade, upgradeSchema } from './upgrade.js';

export const schemaVersion = 2;
export const defaultShards = 64;
export const mostShards = 4096;

/** What is settled when a cluster is created. */
export interface ClusterConfig {
  readonly version: number;
  readonly shards: number;
  /** Nodes prove to each other that they know it. */
  readonly secret: string;
}

/**
 * The tables as version 1 had them. A new cluster is created so, and then goes through the same `upgrade` as an old one.
 *
 * A lease belongs to a node and covers all of its shards, so renewing it never waits for the row lock
 * of an append. Deleting a node frees its shards in the same commit.
 *
 * `journal` holds the pieces after `snapshot_head`. `snapshots` holds the pieces of the
 * snapshot that the shard's row names, and of any that is being written.
 */
const tables = `
  create table manymap.cluster (
    version integer not null,
    shards integer not null,
    secret text not null
  );
  create table manymap.nodes (
    id text primary key,
    address text not null,
    lease_ms integer not null,
    renewed_at timestamptz not null,
    leaving boolean not null default false,
    figures jsonb not null default '{}'
  );
  create table manymap.shards (
    shard integer primary key,
    owner text references manymap.nodes on delete set null,
    epoch bigint not null default 0,
    head bigint not null default 0,
    snapshot_id bigint not null default 0,
    snapshot_head bigint not null default 0,
    snapshot_pieces bigint not null default 0,
    halted text
  ) with (fillfactor = 20);
  create table manymap.journal (
    shard integer not null,
    position bigint not null,
    piece bytea not null,
    primary key (shard, position)
  );
  create table manymap.snapshots (
    shard integer not null,
    id bigint not null,
    position bigint not null,
    piece bytea not null,
    primary key (shard, id, position)
  );
  create sequence manymap.snapshot_ids;
  alter table manymap.journal alter piece set storage external;
  alter table manymap.snapshots alter piece set storage external;`;

/** Any number will do, as long as every node takes the same. */
const creationLock = 0x6d616e79;

/** Reads the configuration, first creating the schema if this is the first node, or upgrading an older one. */
export async function openSchema(database: Database, shards?: number): Promise<ClusterConfig> {
  if (shards !== undefined && !(Number.isInteger(shards) && shards >= 1 && shards <= mostShards)) {
    throw invalid(`--shards must be a whole number from 1 to ${mostShards}`);
  }
  if (!(await hasSchema(database))) await createSchema(database, shards ?? defaultShards);
  const config = await readClusterConfig(database);
  if (shards !== undefined && shards !== config.shards) {
    throw invalid(
      `the cluster in ${database.where} has ${config.shards} shards, not ${shards}; leave out --shards, or restore a backup into a new database`,
    );
  }
  if (config.version < schemaVersion) await upgradeSchema(database);
  return { ...config, version: schemaVersion };
}

/** It changes nothing, so the version may be an older one. */
export async function readClusterConfig(database: Database): Promise<ClusterConfig> {
  if (!(await hasSchema(database))) {
    throw invalid(`${database.where} holds no cluster; start one with: manymap serve --store URL`);
  }
  const [row] = await database.query<ClusterConfig>('select * from manymap.cluster');
  if (!(row?.version >= 1 && row.version <= schemaVersion)) {
    throw invalid(
      `the schema in ${database.where} has version ${row?.version}, and this Manymap reads version ${schemaVersion}; upgrade Manymap`,
    );
  }
  return row;
}

/** The settings of the database under which a crash loses commits. Our own transactions override `synchronous_commit`. */
export async function unsafeSettings(database: Database): Promise<string[]> {
  const rows = await database.query<{ name: string }>(
    `select name from pg_settings where name in ('fsync', 'synchronous_commit') and reset_val = 'off'`,
  );
  return rows.map(({ name }) => name);
}

const schemaExists = `exists (select from pg_tables where schemaname = 'manymap' and tablename = 'cluster')`;

async function hasSchema(database: Database): Promise<boolean> {
  const [{ found }] = await database.query<{ found: boolean }>(`select ${schemaExists} as found`);
  return found;
}

/** One statement under a lock, since `create table if not exists` fails when nodes start together. */
async function createSchema(database: Database, shards: number): Promise<void> {
  await database.query(`do $$ begin
    perform pg_advisory_xact_lock(${creationLock});
    if ${schemaExists} then return; end if;
    if not exists (select from pg_namespace where nspname = 'manymap') then create schema manymap; end if;
    ${tables}
    insert into manymap.cluster values (1, ${shards}, '${randomBytes(32).toString('hex')}');
    insert into manymap.shards (shard) select generate_series(0, ${shards - 1});
    ${upgrade}
  end $$`);
}
