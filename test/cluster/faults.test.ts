import { expect, onTestFinished, test } from 'vitest';
import { shardOf } from '../../src/cluster/ownership/placement.js';
import { NodeProcess, owners, post, until, untilBalanced } from '../support/nodes.js';
import { password, sql } from '../support/postgres.js';
import { startProxy } from '../support/proxy.js';
import { openSocket } from '../support/socket.js';
import { violations } from './history.js';
import { names as logs, shards, untilWarm, usePostgres, withSynchronousStandby } from './support.js';
import { Workload } from './workload.js';

const slow = { timeout: 180_000 };

const shared = usePostgres();

/** Three nodes under load, each with its own proxy to the database. */
async function startCluster({ postgres = shared.postgres, leaseMs = 3000 } = {}) {
  const store = await postgres.createDatabase();
  const proxies = await Promise.all([0, 1, 2].map(() => startProxy(store)));
  const flags = ['--shards', `${shards}`, '--lease-ms', `${leaseMs}`];
  const nodes = await Promise.all(proxies.map((proxy) => NodeProcess.start({ store: proxy.url, flags })));
  const urls = nodes.map(({ url }) => url);
  const workload = new Workload(urls, logs);
  onTestFinished(async () => {
    workload.stop();
    await Promise.all(nodes.map((node) => node.stop()));
    for (const proxy of proxies) proxy.close();
  });
  await untilBalanced(store, urls);
  await workload.start();

  return {
    store,
    nodes,
    urls,
    proxies,
    workload,
    ownerOf: async (name) => urls.indexOf((await owners(store))[shardOf(name, shards)]),
    /** The counter's owner and its standby, once that is warm. */
    async pair() {
      const { owner, standby } = (await untilWarm(store, Number.POSITIVE_INFINITY))[
        shardOf('counter', shards)
      ];
      return [owner, standby].map((url) => urls.indexOf(url));
    },
    /** Waits for the other two to own everything and to take writes. */
    async carriesOnWithout(at) {
      await untilBalanced(store, urls.toSpliced(at, 1));
      await workload.progress();
    },
    /** Waits for all three to be back, and checks the whole history. */
    async check(database = store) {
      await untilBalanced(database, urls);
      await workload.progress();
      const history = await workload.finish();
      expect(violations(history)).toEqual([]);
      expect(history.reads.length).toBeGreaterThan(0);
      for (const node of nodes) {
        expect(node.running).toBe(true);
        expect(node.output).not.toContain(password);
      }
    },
  };
}

const refuses = async ({ url }) =>
  (await post(url, { op: 'size', name: logs[0] })).error?.code === 'unavailable';

test('a node is killed', slow, async () => {
  const cluster = await startCluster();
  const victim = await cluster.ownerOf('counter');
  await cluster.nodes[victim].stop('SIGKILL');
  await cluster.carriesOnWithout(victim);
  await cluster.nodes[victim].restart();
  await cluster.check();
});

test(
  'the owner is killed while its standby lags, and a snapshot has taken the journal away',
  slow,
  async () => {
    const cluster = await startCluster();
    const [owner, standby] = await cluster.pair();
    // Only the connection on which the standbys read is frozen, so their node keeps its lease.
    await cluster.proxies[standby].freezeAt('base64');
    await cluster.workload.progress();
    await cluster.workload.retried({ op: 'snapshot' }, 40_000);
    await cluster.nodes[owner].stop('SIGKILL');
    await until(
      'the owner is evicted',
      async () => !(await owners(cluster.store)).includes(cluster.urls[owner]),
    );
    cluster.proxies[standby].throttle(Number.POSITIVE_INFINITY);
    await cluster.carriesOnWithout(owner);
    await cluster.nodes[owner].restart();
    await cluster.check();
  },
);

test.each(['SIGSTOP', 'SIGKILL'])('a standby gets %s in the middle of its takeover', slow, async (signal) => {
  const cluster = await startCluster();
  const [owner, standby] = await cluster.pair();
  const takingOver = cluster.proxies[standby].freezeAt('epoch = epoch + 1');
  await cluster.nodes[owner].stop('SIGKILL');
  await takingOver;
  if (signal === 'SIGSTOP') cluster.nodes[standby].signal(signal);
  else await cluster.nodes[standby].stop(signal);
  await untilBalanced(
    cluster.store,
    cluster.urls.filter((_, at) => at !== owner && at !== standby),
  );
  // The takeover that was held up arrives now, after the third node's.
  cluster.proxies[standby].throttle(Number.POSITIVE_INFINITY);
  if (signal === 'SIGSTOP') cluster.nodes[standby].signal('SIGCONT');
  else await cluster.nodes[standby].restart();
  await cluster.nodes[owner].restart();
  await cluster.check();
});

test('a node is frozen past its lease, and thawed', slow, async () => {
  const cluster = await startCluster();
  const victim = await cluster.ownerOf('counter');
  // The logs are written all the time, so a stale read of one would wait for a commit and fail with it.
  const quiet = { name: 'counter:quiet' };
  await cluster.workload.retried({ op: 'create', ...quiet, kind: 'HashMultimap' });
  const socket = await openSocket(cluster.urls[victim]);
  cluster.nodes[victim].signal('SIGSTOP');
  await cluster.carriesOnWithout(victim);
  await cluster.workload.retried({ op: 'put', ...quiet, key: 1, value: 1 });
  const readOnWaking = socket.send({ op: 'size', ...quiet });
  cluster.nodes[victim].signal('SIGCONT');
  const { result, error } = await readOnWaking;
  expect(result ?? error.code).toBeOneOf([1, 'unavailable']);
  await cluster.check();
});

test('a node is cut off from the database', slow, async () => {
  const cluster = await startCluster();
  const victim = await cluster.ownerOf('counter');
  cluster.proxies[victim].silence();
  await cluster.carriesOnWithout(victim);
  await until('the node refuses', () => refuses(cluster.nodes[victim]));
  expect(await cluster.nodes[victim].isReady()).toBe(false);
  cluster.proxies[victim].heal();
  await cluster.check();
});

test('answers from the database are lost after the commit, and commits arrive late', slow, async () => {
  const cluster = await startCluster();
  const append = 'insert into manymap.journal';
  for (let round = 0; round < 3; round++) {
    await Promise.all(cluster.proxies.map((proxy) => proxy.loseAnswerTo(append)));
    const held = await Promise.all(cluster.proxies.map((proxy) => proxy.holdBack(append)));
    if (round > 0) await cluster.workload.progress();
    await Promise.all(held.map((deliver) => deliver()));
  }
  await cluster.proxies[0].loseAnswerTo(append);
  cluster.proxies[0].silence();
  await cluster.carriesOnWithout(0);
  cluster.proxies[0].heal();
  await cluster.check();
});

test('the database crashes and restarts', slow, async () => {
  const cluster = await startCluster();
  await shared.postgres.crash();
  for (const node of cluster.nodes) {
    await until('the node is not ready', async () => !(await node.isReady()));
    expect(await refuses(node)).toBe(true);
  }
  await shared.postgres.start();
  await cluster.check();
});

test('a rolling restart is not noticed by the clients of the other nodes', slow, async () => {
  // A long lease, so that a busy machine cannot turn a handover into a takeover.
  const cluster = await startCluster({ leaseMs: 20_000 });
  const { nodes, urls, workload } = cluster;
  for (const [at, node] of nodes.entries()) {
    workload.refusals.length = 0;
    expect(await node.stop('SIGTERM')).toBe(0);
    expect(await owners(cluster.store)).not.toContain(node.url);
    await cluster.carriesOnWithout(at);
    await node.restart();
    await untilBalanced(cluster.store, urls);
    await workload.progress();
    expect(workload.refusals.filter((url) => url !== node.url)).toEqual([]);
  }
  await cluster.check();
});

test(
  'the database fails over to a synchronous standby that lacks the last commits, and an owner dies',
  slow,
  async () => {
    const { primary, standby, link } = await withSynchronousStandby();
    const cluster = await startCluster({ postgres: primary });
    const [owner] = await cluster.pair();

    // Commits whose waits are cancelled can be read on the primary, and so reach the nodes' standbys.
    link.silence();
    const cancel = `select pg_cancel_backend(pid) from pg_stat_activity where wait_event = 'SyncRep'`;
    for (let round = 0; round < 3; round++)
      await until('commits wait', async () => (await sql(cluster.store, cancel)).length > 0);
    await primary.crash();
    await cluster.nodes[owner].stop('SIGKILL');
    link.close();
    await sql(standby.url('postgres'), 'select pg_promote()');
    for (const proxy of cluster.proxies) proxy.heal(standby.port);
    await cluster.workload.progress();
    await cluster.nodes[owner].restart();
    await cluster.check(cluster.proxies[0].url);
  },
);
