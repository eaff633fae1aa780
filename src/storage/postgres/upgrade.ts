import { setTimeout as sleep } from 'node:timers/promises';
import { ManymapError } from '../../protocol/errors.js';
import type { Database } from './database.js';

/**
 * From version 1 to version 2. No stored piece is rewritten, since every record of format 1 is one of format 2.
 *
 * A node of the older release reads the version only when it starts. What keeps out one that was frozen or cut
 * off meanwhile is the constraint: it cannot write its row in `nodes`, and without that row it can own no shard.
 * It logs the constraint's name.
 *
 * `ends` marks the last piece of an append. Pieces after the last such belong to an append that was never finished.
 * `reports` gets a new row for each renewal, so that reading the latest never walks over dead versions. `hints`
 * holds what the next owner of a shard would like to know, and nothing that it must.
 */
export const upgrade = `
  delete from manymap.nodes;
  alter table manymap.nodes
    add format integer not null default 1,
    add term_ms integer not null default 0,
    add seat integer not null default 0,
    add report bigint not null default 0,
    add constraint "the cluster has format 2; upgrade Manymap on this node" check (format >= 2);
  update manymap.shards set epoch = epoch + 1;
  delete from manymap.journal using manymap.shards where journal.shard = shards.shard and position > head;
  alter table manymap.journal add ends boolean not null default true;
  create table manymap.reports (
    node text references manymap.nodes on delete cascade,
    serial bigint,
    report json not null,
    primary key (node, serial)
  );
  create table manymap.hints (
    shard integer primary key,
    size_bytes bigint not null default 0,
    views text not null default '[]',
    views_version bigint not null default 0
  );
  insert into manymap.hints (shard) select shard from manymap.shards;
  update manymap.cluster set version = 2;`;

const isOld = '(select version from manymap.cluster) = 1';
const isLive = `renewed_at + lease_ms * interval '1 millisecond' >= clock_timestamp()`;
const pauseMs = 200;

/**
 * Upgrades in one transaction, so that a crash leaves either version whole. It waits out the leases of older
 * nodes that have died, and refuses if one of them renews its lease.
 */
export async function upgradeSchema(database: Database): Promise<void> {
  for (const renewals = new Map<string, string>(); ; await sleep(pauseMs)) {
    const live = await database.query<{ id: string; address: string; renewal: string }>(
      `select id, address, renewed_at::text as renewal from manymap.nodes where ${isLive} and ${isOld} order by address`,
    );
    if (live.some(({ id, renewal }) => (renewals.get(id) ?? renewal) !== renewal)) {
      throw new ManymapError(
        'conflict',
        `the cluster in ${database.where} has format 1, and an older Manymap is running at ${live.map(({ address }) => address).join(', ')}; stop all of its nodes, and then start this one, which upgrades the cluster to format 2`,
      );
    }
    for (const { id, renewal } of live) renewals.set(id, renewal);
    if (live.length === 0 && (await tryUpgrade(database))) return;
  }
}

async function tryUpgrade(database: Database): Promise<boolean> {
  const stillOld = await database.transaction(
    [
      `do $$ begin
        lock table manymap.nodes;
        if ${isOld} and not exists (select from manymap.nodes where ${isLive}) then ${upgrade} end if;
      end $$`,
    ],
    [`select where ${isOld}`],
  );
  return stillOld.length === 0;
}
