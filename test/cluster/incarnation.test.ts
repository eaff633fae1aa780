import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { create, put } from '../server/support.js';
import { manymap } from '../storage/support.js';
import { freePort, program, sql } from '../support/postgres.js';
import { eventually, startTestServer, tempFolder } from '../support/server.js';
import { shards, startNodes, usePostgres } from './support.js';

const shared = usePostgres();

async function tagOf(node) {
  const { status, headers } = await node.request('GET', '/v1/structures/m');
  expect(status).toBe(200);
  return headers.get('etag');
}

async function start(count = 1) {
  const cluster = await startNodes(shared.postgres, count);
  await cluster.nodes[0].send([create('m'), put('m', 'k', 1)]);
  return { ...cluster, tag: await tagOf(cluster.nodes[0]) };
}

const nodeOn = async (store: string) => startTestServer({ store, shards, port: await freePort() });

test('a tag is the same on every node, after its shard has moved, and after every node has restarted', async () => {
  const cluster = await start(2);
  expect(await tagOf(cluster.nodes[1])).toBe(cluster.tag);
  await cluster.remove(await cluster.ownerOf('m'));
  expect(await tagOf(cluster.nodes[0])).toBe(cluster.tag);
  await cluster.remove(cluster.nodes[0]);
  expect(await tagOf(await nodeOn(cluster.store))).toBe(cluster.tag);
});

test('it differs after a backup is restored, even under the name of the same database', async () => {
  const { store, nodes, tag } = await start();
  const file = join(tempFolder(), 'backup');
  expect(await manymap('backup', file, '--url', nodes[0].url)).toMatchObject({ code: 0 });
  await nodes[0].close();
  await sql(store, 'drop schema manymap cascade');
  expect(await manymap('restore', file, '--store', store, '--shards', `${shards}`)).toMatchObject({
    code: 0,
  });
  expect(await tagOf(await nodeOn(store))).not.toBe(tag);
});

test('it differs after a dump of the database is put back', async () => {
  const { store, nodes, tag } = await start();
  await nodes[0].close();
  const dump = execFileSync(program('pg_dump'), ['--clean', store]);
  execFileSync(program('psql'), ['--quiet', '--set=ON_ERROR_STOP=1', store], { input: dump });
  expect(await tagOf(await nodeOn(store))).not.toBe(tag);
});

test('it differs after the loss of commits is accepted', async () => {
  const { store, nodes, tag } = await start();
  await sql(store, `update manymap.shards set halted = 'commits were lost'`);
  expect(await manymap('cluster', '--store', store, '--resume')).toMatchObject({ code: 0 });
  await eventually(async () => expect(await tagOf(nodes[0])).not.toBe(tag));
});

test('it differs after the database has started again, since its files may have been put back', async () => {
  const { nodes, tag } = await start();
  await shared.postgres.crash();
  await shared.postgres.start();
  await eventually(async () => expect(await tagOf(nodes[0])).not.toBe(tag));
});
