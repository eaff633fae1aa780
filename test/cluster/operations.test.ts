import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { credentials, linkPath } from '../../src/cluster/rpc/handshake.js';
import {
  copyAfter,
  create,
  expectFigure,
  failure,
  makeCertificate,
  put,
  subscribe,
} from '../server/support.js';
import { untilBalanced } from '../support/nodes.js';
import { freePort, password, sql } from '../support/postgres.js';
import { startProxy } from '../support/proxy.js';
import {
  cleanUp,
  eventually,
  spawnCli,
  spawnServer,
  startTestServer,
  tempFolder,
} from '../support/server.js';
import { openSocket } from '../support/socket.js';
import { names, shards, startNodes, usePostgres } from './support.js';

const shared = usePostgres();
const get = (name) => ({ op: 'get', name, key: 'k' });

async function manymap(...args) {
  const cli = spawnCli(args);
  return { code: await cli.exited, output: cli.output() };
}

async function proxyTo(url) {
  const proxy = await startProxy(url);
  cleanUp(() => proxy.close());
  return proxy;
}

test('a backup goes from a single server to a running cluster and back, with locks and keys', async () => {
  const folder = tempFolder();
  const single = await startTestServer();
  const values = Array.from({ length: 3000 }, (_, at) => String(at).padEnd(1000, '.'));
  const keyed = { ...put(names[1], 'k', 'once'), idempotencyKey: 'key' };
  await single.send(names.flatMap((name) => [create(name, 'ListMultimap'), put(name, 'k', name)]));
  await single.send([
    { op: 'putAll', name: names[0], key: 'k', values },
    keyed,
    { op: 'lock', name: names[2], leaseMs: 600_000 },
  ]);
  const stateOf = (server) => server.send([keyed, put(names[2], 'k', 'locked out'), ...names.map(get)]);
  const expected = await stateOf(single);
  expect(expected[1]).toEqual(failure('locked'));

  const { store, nodes } = await startNodes(shared.postgres);
  const [there, back] = [join(folder, 'there'), join(folder, 'back')];
  expect(await manymap('backup', there, '--url', single.url)).toMatchObject({ code: 0 });
  const restored = await manymap('restore', there, '--store', store);
  expect(restored).toMatchObject({ code: 0, output: expect.not.stringContaining(password) });
  expect(await stateOf(nodes[0])).toEqual(expected);
  expect(await manymap('restore', there, '--store', store)).toEqual({
    code: 4,
    output: expect.stringContaining('restore into a new database'),
  });

  const dataDir = join(folder, 'data');
  expect(await manymap('backup', back, '--url', nodes[1].url)).toMatchObject({ code: 0 });
  expect(await manymap('restore', back, '--data-dir', dataDir)).toMatchObject({ code: 0 });
  expect(await stateOf(await startTestServer({ dataDir }))).toEqual(expected);

  const wider = await shared.postgres.createDatabase();
  expect(await manymap('restore', back, '--store', wider, '--shards', '17')).toMatchObject({ code: 0 });
  expect(await stateOf(await startTestServer({ store: wider, port: await freePort() }))).toEqual(expected);
});

test('a backup that is given up midway holds nothing back', async () => {
  const cluster = await startNodes(shared.postgres);
  const values = Array.from({ length: 100 }, (_, at) => String(at).padEnd(100_000, '.'));
  const nonOwner = await cluster.nonOwnerOf('m');
  await nonOwner.run(create('m'));
  for (const key of [1, 2, 3]) await nonOwner.run({ op: 'putAll', name: 'm', key, values });
  const reader = (await fetch(`${nonOwner.url}/v1/backup`)).body.getReader();
  for (let readBytes = 0; readBytes < 1_000_000; ) readBytes += (await reader.read()).value.length;
  await reader.cancel();
  await nonOwner.run({ op: 'drop', name: 'm' });
  await expectFigure(await cluster.ownerOf('m'), 'memoryBytes', 0);
});

describe('a shard whose stored data cannot be trusted', () => {
  test('is halted when the database has lost commits, until an operator resumes it', async () => {
    const { store, nodes } = await startNodes(shared.postgres);
    for (const name of names) await nodes[0].run(create(name));
    await nodes[0].run(put(names[0], 'k', 'lost'));
    await sql(store, 'delete from manymap.journal where shard = 0 and position = 2');
    for (const node of nodes) {
      await eventually(async () =>
        expect(await node.send(get(names[0]))).toEqual(failure('unavailable', 'halted')),
      );
      expect(await node.run(get(names[1]))).toEqual([]);
    }
    const status = JSON.parse((await manymap('cluster', '--store', store)).output);
    expect(status).toMatchObject({
      shards,
      halted: [{ shard: 0, reason: expect.stringContaining('lost commits') }],
    });
    expect(status.nodes.map(({ shards }) => shards.length)).toEqual([3, 3]);

    expect((await manymap('cluster', '--store', store, '--resume')).output).toContain('resumed shards 0');
    await eventually(async () => expect(await nodes[1].run(get(names[0]))).toEqual([]));
    expect(await nodes[0].run(put(names[0], 'k', 'new'))).toBe(true);
  });

  test('is halted when a row is damaged, and the others are served', async () => {
    // A standby would have read the row while it was still sound.
    const cluster = await startNodes(shared.postgres, 2, { standbys: 0 });
    await cluster.nodes[0].send(names.map((name) => create(name)));
    await sql(cluster.store, `update manymap.journal set piece = piece || 'x' where shard = 0`);
    await cluster.remove(await cluster.ownerOf(names[0]));
    const [node] = cluster.nodes;
    expect(await node.send(get(names[0]))).toEqual(failure('unavailable', 'position 1: its checksum'));
    for (const name of names.slice(1)) expect(await node.run(get(name))).toEqual([]);
  });
});

describe('links between nodes', () => {
  test("only the cluster's secret opens one, and no token does", async () => {
    const { store, nodes } = await startNodes(shared.postgres, 1, { token: 'admin' });
    const [{ id, secret }] = await sql(store, 'select id, secret from manymap.nodes, manymap.cluster');
    const outcome = async (authorization) => {
      const socket = new WebSocket(nodes[0].url + linkPath, { headers: authorization && { authorization } });
      cleanUp(() => socket.terminate());
      return once(socket, 'open').then(
        () => 'open',
        ({ message }) => message.slice(-3),
      );
    };
    const wrong = [
      undefined,
      'Bearer admin',
      credentials('guess', 'me', id),
      credentials(secret, 'me', 'another node'),
    ];
    expect(await Promise.all(wrong.map(outcome))).toEqual(['401', '401', '401', '401']);
    expect(await outcome(credentials(secret, 'me', id))).toBe('open');
  });

  test('they work over TLS, and only with a certificate that is trusted', async () => {
    const store = await shared.postgres.createDatabase();
    const { tlsCert, tlsKey } = makeCertificate().files;
    const start = async (env) => {
      const flags = [
        '--store',
        store,
        '--port',
        `${await freePort()}`,
        '--owner-wait-ms',
        '3000',
        '--lease-ms',
        '20000',
      ];
      return (await spawnServer([...flags, '--tls-cert', tlsCert, '--tls-key', tlsKey], { env })).url;
    };
    const urls = await Promise.all([start({ NODE_EXTRA_CA_CERTS: tlsCert }), start({})]);
    await untilBalanced(store, urls);
    const listAt = (url) =>
      JSON.parse(
        execFileSync('curl', [
          '-s',
          '--noproxy',
          '*',
          '--cacert',
          tlsCert,
          `${url}/v1/structures`,
        ]).toString(),
      );
    await eventually(() => expect(listAt(urls[0])).toEqual({ result: [] }));
    expect(listAt(urls[1])).toEqual(failure('unavailable', 'self-signed certificate'));
  });

  test('two nodes that advertise one address are told so', async () => {
    const { store, nodes } = await startNodes(shared.postgres, 1, { limits: { ownerWaitMs: 1000 } });
    await startTestServer({ store, advertise: nodes[0].url });
    await eventually(async () =>
      expect(await nodes[0].send({ op: 'list' })).toEqual(failure('unavailable', '--advertise')),
    );
  });

  /** Two nodes, of which the owner of shard 0 is reached through a proxy. */
  async function startBehindProxies(limits = {}) {
    const store = await shared.postgres.createDatabase();
    const start = async () => {
      const port = await freePort();
      const proxy = await proxyTo(`http://127.0.0.1:${port}`);
      return {
        proxy,
        ...(await startTestServer({ store, shards, port, advertise: proxy.url, leaseMs: 20_000, limits })),
      };
    };
    const nodes = [await start(), await start()];
    await untilBalanced(
      store,
      nodes.map(({ proxy }) => proxy.url),
    );
    const [{ address }] = await sql(
      store,
      'select address from manymap.nodes join manymap.shards on owner = id where shard = 0',
    );
    if (nodes[0].proxy.url !== address) nodes.reverse();
    await nodes[1].run(create(names[0], 'ListMultimap'));
    return { proxy: nodes[0].proxy, nonOwner: nodes[1] };
  }

  test('when one breaks, a write is sent again only if it has a key, and subscribers miss nothing', async () => {
    const { proxy, nonOwner } = await startBehindProxies();
    const [name] = names;
    const watcher = await openSocket(nonOwner.url);
    await watcher.send(subscribe(1, name, { op: 'get', key: 'k' }));
    await watcher.next();
    const withAnswerLost = async (command) => {
      const { result: size, revision } = await nonOwner.send({ op: 'size', name });
      const lost = proxy.loseAnswerWith(`"revision":${revision + 1}}`);
      const reply = await nonOwner.send(command);
      await lost;
      expect(await nonOwner.run({ op: 'size', name })).toBe(size + 1);
      return reply;
    };
    expect(await withAnswerLost(put(name, 'k', 'bare'))).toEqual(failure('unavailable', 'idempotencyKey'));
    expect(await withAnswerLost({ ...put(name, 'k', 'keyed'), idempotencyKey: 'key' })).toMatchObject({
      result: true,
    });
    await eventually(() => expect(copyAfter(watcher.messages)).toEqual(['bare', 'keyed']));
  });

  test('a command that gets no answer fails at its deadline', async () => {
    const { proxy, nonOwner } = await startBehindProxies({ forwardTimeoutMs: 2000 });
    proxy.silence();
    expect(await nonOwner.send(put(names[0], 'k', 1))).toEqual(failure('unavailable', 'forwardTimeoutMs'));
    proxy.heal();
    await eventually(async () => expect(await nonOwner.run(get(names[0]))).toEqual([]));
  });
});

describe('starting', () => {
  test('a node waits for a database that is out of reach', async () => {
    const store = await shared.postgres.createDatabase();
    const proxy = await proxyTo(store);
    const port = await freePort();
    proxy.heal(await freePort());
    const cli = spawnCli(['serve', '--store', proxy.url, '--port', `${port}`]);
    const status = async () => (await fetch(`http://127.0.0.1:${port}/readyz`)).status;
    await eventually(() => expect(cli.output()).toContain('waiting for the database'));
    expect(await status()).toBe(503);
    proxy.heal(shared.postgres.port);
    await eventually(async () => expect(await status()).toBe(200));
  });

  test('a wrong password stops it, and is not shown', async () => {
    const store = shared.postgres.url('postgres').replace(password, 'hunter2');
    const { code, output } = await manymap('serve', '--store', store, '--port', `${await freePort()}`);
    expect(code).not.toBe(0);
    expect(output).toContain('password authentication failed');
    expect(output).not.toContain('hunter2');
  });

  test.each([
    [{}, /needs --advertise/],
    [{ advertise: 'node1:7420' }, /--advertise must be like/],
    [{ advertise: 'http://me:secret@127.0.0.1:1' }, /--advertise must be like/],
    [{ advertise: 'http://127.0.0.1:1', fsync: 'never' }, /--fsync is for the disk store/],
    [{ advertise: 'http://127.0.0.1:1', store: 'redis://127.0.0.1' }, /--store must be a URL/],
  ])('the settings %j are refused', async (settings, message) => {
    await expect(startTestServer({ store: shared.postgres.url('postgres'), ...settings })).rejects.toThrow(
      message,
    );
  });
});
