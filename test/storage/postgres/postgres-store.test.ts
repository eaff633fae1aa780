import { randomBytes, randomUUID } from 'node:crypto';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { Appender } from '../../../src/storage/postgres/appender.js';
import { Database } from '../../../src/storage/postgres/database.js';
import { maxPieceBytes } from '../../../src/storage/postgres/pieces.js';
import { PostgresStore, ShardDamage } from '../../../src/storage/postgres/postgres-store.js';
import { Registry } from '../../../src/storage/postgres/registry.js';
import { openSchema, readClusterConfig, unsafeSettings } from '../../../src/storage/postgres/schema.js';
import { Postgres, password, sql } from '../../support/postgres.js';
import { startProxy } from '../../support/proxy.js';

let postgres: Postgres;
beforeAll(async () => {
  postgres = await Postgres.create();
});
afterAll(() => postgres.remove());

function connect(url, timeoutMs = 30_000) {
  const database = new Database({ url, connections: 4, timeoutMs });
  onTestFinished(() => database.close());
  return database;
}

async function newCluster() {
  const url = await postgres.createDatabase();
  await openSchema(connect(url), 2);
  return url;
}

/** Evicts whoever owns shard 0, as the end of a lease would, and gives it to a new node. */
async function takeOver(url, through = url) {
  const owner = randomUUID();
  const direct = connect(url);
  await direct.query(
    `delete from manymap.nodes where renewed_at + lease_ms * interval '1 millisecond' < clock_timestamp()`,
  );
  const registry = new Registry(direct);
  await registry.join(owner, 'http://127.0.0.1:1', 0);
  await registry.claim(owner, [0]);
  const database = connect(through);
  return new PostgresStore({ shard: 0, owner, appender: new Appender(database), bulk: database });
}

async function contents(store) {
  const texts = [];
  await store.recover((chunk) => texts.push(Buffer.from(chunk).toString()));
  return texts;
}

async function owned(url, through) {
  const store = await takeOver(url, through);
  await contents(store);
  return store;
}

async function proxyTo(url) {
  const proxy = await startProxy(url);
  onTestFinished(() => proxy.close());
  return proxy;
}

const chunks = (...texts) => texts.map((text) => Buffer.from(text));
async function* snapshotOf(...texts) {
  yield* chunks(...texts);
}
const unavailable = { code: 'unavailable' };
const waitingFor = async (url, event) =>
  (await sql(url, 'select pid from pg_stat_activity where $1 in (wait_event_type, wait_event)', [event])).map(
    ({ pid }) => pid,
  );
const patiently = { timeout: 30_000 };

describe('the fence', () => {
  test("a deposed owner's appends, snapshots and probes are refused", async () => {
    const url = await newCluster();
    const deposed = await owned(url);
    await deposed.append(chunks('a'));
    const newOwner = await owned(url);
    await expect(deposed.append(chunks('stale'))).rejects.toMatchObject(unavailable);
    await expect(deposed.saveSnapshot(snapshotOf('stale'))).rejects.toMatchObject(unavailable);
    await expect(deposed.probe()).rejects.toMatchObject(unavailable);
    await expect(contents(deposed)).rejects.toMatchObject(unavailable);
    await newOwner.append(chunks('b'));
    expect(await contents(newOwner)).toEqual(['a', 'b']);
  });

  test('appends that share a statement are fenced one by one', async () => {
    const url = await newCluster();
    const bulk = connect(url);
    const registry = new Registry(bulk);
    await registry.join('node', 'http://127.0.0.1:1', 0);
    await registry.claim('node', [0, 1]);
    const appender = new Appender(bulk);
    const stores = [0, 0, 1].map((shard) => new PostgresStore({ shard, owner: 'node', appender, bulk }));
    for (const store of stores) await contents(store);
    const outcomes = await Promise.allSettled(
      ['stale', 'a', 'bb'].map((text, at) => stores[at].append(chunks(text))),
    );
    expect(outcomes.map(({ status }) => status)).toEqual(['rejected', 'fulfilled', 'fulfilled']);
    expect(await sql(url, 'select distinct xmin::text from manymap.journal')).toHaveLength(1);
    expect([await contents(stores[1]), await contents(stores[2])]).toEqual([['a'], ['bb']]);
  });

  test('an append that waits behind a takeover is refused', async () => {
    const url = await newCluster();
    const deposed = await owned(url);
    const takeover = new pg.Client(url);
    await takeover.connect();
    await takeover.query('begin; update manymap.shards set epoch = epoch + 1');
    const append = deposed.append(chunks('stale')).catch((error) => error);
    await expect.poll(() => waitingFor(url, 'Lock'), patiently).toHaveLength(1);
    await takeover.query('commit');
    await takeover.end();
    expect(await append).toMatchObject(unavailable);
    expect(await sql(url, 'select from manymap.journal')).toEqual([]);
  });

  test('a snapshot that is overtaken by a takeover trims nothing', async () => {
    const url = await newCluster();
    const deposed = await owned(url);
    await deposed.append(chunks('a'));
    let newOwner: PostgresStore;
    async function* overtaken() {
      yield Buffer.alloc(2 * maxPieceBytes);
      newOwner = await owned(url);
    }
    await expect(deposed.saveSnapshot(overtaken())).rejects.toMatchObject(unavailable);
    expect(await contents(newOwner)).toEqual(['a']);
    expect(await sql(url, 'select from manymap.snapshots')).toEqual([]);
  });

  test('a commit whose answer was lost is found by the next recovery', async () => {
    const url = await newCluster();
    const proxy = await proxyTo(url);
    const store = await owned(url, proxy.url);
    proxy.loseAnswerTo('committed');
    await expect(store.append(chunks('committed'))).rejects.toMatchObject(unavailable);
    expect(await contents(store)).toEqual(['committed']);
  });

  test('an append that arrives after the recovery which followed it stays absent', async () => {
    const url = await newCluster();
    const proxy = await proxyTo(url);
    const store = await owned(url, proxy.url);
    const held = proxy.holdBack('latecomer');
    await expect(store.append(chunks('latecomer'))).rejects.toMatchObject(unavailable);
    expect(await contents(store)).toEqual([]);
    await (await held)();
    await store.append(chunks('next'));
    expect(await contents(store)).toEqual(['next']);
  });

  test('an append of several pieces that breaks off is absent', async () => {
    const url = await newCluster();
    const proxy = await proxyTo(url);
    const store = await owned(url, proxy.url);
    proxy.loseAnswerTo('halfway');
    const large = [Buffer.alloc(maxPieceBytes), Buffer.from('halfway'), Buffer.alloc(2 * maxPieceBytes)];
    await expect(store.append(large)).rejects.toMatchObject(unavailable);
    expect(await sql(url, 'select from manymap.journal')).not.toEqual([]);
    expect(await contents(store)).toEqual([]);
    await store.append(chunks('next'));
    expect(await contents(store)).toEqual(['next']);
  });

  test('a commit whose wait for a standby was cancelled is not acknowledged', async () => {
    const url = await newCluster();
    const store = await owned(url);
    await postgres.configure('synchronous_standby_names', 'absent');
    onTestFinished(() => postgres.configure('synchronous_standby_names', ''));

    // The setting takes a moment to apply; until then appends go straight through.
    const appending = (async () => {
      for (;;) await store.append(chunks('a'));
    })().catch((error) => error);
    await expect.poll(() => waitingFor(url, 'SyncRep'), patiently).toHaveLength(1);
    await sql(url, 'select pg_cancel_backend($1)', await waitingFor(url, 'SyncRep'));
    expect(await appending).toMatchObject({
      code: 'unavailable',
      message: expect.stringContaining('synchronous'),
    });
  });

  test('a handover that arrives after the giver took the shard up again does nothing', async () => {
    const url = await newCluster();
    const store = await owned(url);
    const registry = new Registry(connect(url));
    const [{ owner, epoch }] = (await registry.read()).shards;
    await contents(store);
    await registry.give(owner, [{ shard: 0, epoch, newOwner: undefined }]);
    expect((await registry.read()).shards[0].owner).toBe(owner);
  });
});

describe('what is stored', () => {
  test('chunks of every size around a piece come back whole', async () => {
    const store = await owned(await newCluster());
    const sizes = [0, maxPieceBytes - 8, 0, 1, maxPieceBytes - 4, maxPieceBytes - 6, 3, 5 * maxPieceBytes];
    const written = sizes.map((size) => randomBytes(size));
    await store.append(written);
    for (const chunk of written) await store.append([chunk]);
    const read = [];
    await store.recover((chunk) => read.push(Buffer.from(chunk)));
    expect(read.map((chunk, at) => chunk.equals(written[at % sizes.length]))).toEqual(Array(16).fill(true));
  });

  test('a snapshot lets go of the journal and the snapshot before it', async () => {
    const url = await newCluster();
    const store = await owned(url);
    for (const text of ['first', 'second']) {
      await store.append(chunks(text));
      await store.saveSnapshot(snapshotOf(text));
    }
    expect(await sql(url, 'select from manymap.journal')).toHaveLength(0);
    expect(await sql(url, 'select from manymap.snapshots')).toHaveLength(1);
  });

  test.each([
    ['delete from manymap.journal where position = 2', /journal.*shard 0, position 2: the row is missing/],
    ['delete from manymap.snapshots', /snapshots.*position 1: the row is missing/],
    [`update manymap.journal set piece = piece || 'x' where position = 3`, /position 3: its checksum/],
    ['delete from manymap.journal where position = 3', /reached position 3 and now ends at 2/],
  ])('recovery stops after: %s', async (damage, message) => {
    const url = await newCluster();
    const store = await owned(url);
    await store.saveSnapshot(snapshotOf('s'));
    for (const text of 'abc') await store.append(chunks(text));
    await sql(url, damage);
    const error = await contents(store).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(ShardDamage);
    expect(error.message).toMatch(message);
  });
});

describe('the schema', () => {
  test('nodes that start together agree on one configuration', async () => {
    const url = await postgres.createDatabase();
    const configs = await Promise.all(Array.from({ length: 8 }, () => openSchema(connect(url))));
    expect(new Set(configs.map(({ secret }) => secret)).size).toBe(1);
    expect((await new Registry(connect(url)).read()).shards).toHaveLength(64);
  });

  test('another number of shards, a newer version or no cluster at all is refused', async () => {
    const url = await newCluster();
    await expect(openSchema(connect(url), 3)).rejects.toThrow(/has 2 shards, not 3/);
    await sql(url, 'update manymap.cluster set version = 3');
    await expect(openSchema(connect(url))).rejects.toThrow(/version 3.*upgrade Manymap/);
    await expect(readClusterConfig(connect(await postgres.createDatabase()))).rejects.toThrow(
      /holds no cluster/,
    );
  });

  test('settings that lose commits are noticed', async () => {
    const url = await postgres.createDatabase();
    expect(await unsafeSettings(connect(url))).toEqual([]);
    const lax = `${url}?options=-c%20synchronous_commit%3Doff`;
    expect(await unsafeSettings(connect(lax))).toEqual(['synchronous_commit']);
  });
});

describe('failures', () => {
  test('a silent database fails a statement, and the pool recovers', async () => {
    const proxy = await proxyTo(postgres.url('postgres'));
    const database = connect(proxy.url, 300);
    const works = () => database.query('select 1::bigint as one').catch(() => []);
    await expect.poll(works, patiently).toEqual([{ one: 1 }]);
    proxy.silence();
    await expect(database.query('select')).rejects.toThrow(/no answer in 300 ms/);
    await expect(database.query('select')).rejects.toMatchObject({ code: 'unavailable', lasting: false });
    proxy.heal();
    await expect.poll(works, patiently).toEqual([{ one: 1 }]);
  });

  test('a wrong password or database is lasting, and no message holds the password', async () => {
    for (const url of [postgres.url('absent'), postgres.url('postgres').replace(password, `${password}x`)]) {
      const error = await connect(url)
        .query('select')
        .catch((thrown) => thrown);
      expect(error.lasting).toBe(true);
      expect(error.stack).not.toContain(password);
    }
    for (const url of [`mysql://me:${password}@127.0.0.1/x`, `postgres://me:${password}#/@127.0.0.1/x`]) {
      expect(() => connect(url)).toThrow(/^--store must be a URL like postgres:..user:password@host/);
    }
  });
});
