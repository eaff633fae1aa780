import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { NodeProcess, untilBalanced } from '../support/nodes.js';
import { Postgres } from '../support/postgres.js';
import { cleanUp, eventually } from '../support/server.js';
import { clientOf, upTo } from './support.js';

test("given a cluster's URLs, writes land once and views follow when a node dies and the next freezes", {
  timeout: 180_000,
}, async () => {
  const postgres = await Postgres.create();
  cleanUp(() => postgres.remove());
  const store = await postgres.createDatabase();
  const nodes = await Promise.all(
    upTo(3).map(() => NodeProcess.start({ store, flags: ['--shards', '6', '--lease-ms', '1500'] })),
  );
  cleanUp(() => Promise.all(nodes.map((node) => node.stop())));
  const urls = nodes.map(({ url }) => url);
  await untilBalanced(store, urls);

  const db = clientOf(urls, { heartbeatMs: 1000, timeoutMs: 90_000 });
  const logs = upTo(8).map((group) => db.multimap<string, number>(`group${group}:log`));
  await Promise.all(logs.map((log) => log.create('ListMultimap')));
  const views = logs.map((log) => log.watch({ op: 'get', key: 'k' }));
  let rounds = 0;
  let stopping = false;
  const writing = (async () => {
    for (; !stopping; rounds++) {
      const number = 2 * rounds;
      const batches = logs.map((log) => db.batch((batch) => [log.in(batch).put('k', number)]));
      await Promise.all(batches);
      await Promise.all([...logs.map((log) => log.put('k', number + 1)), sleep(5)]);
    }
  })();
  for (const fault of [() => nodes[0].stop(), () => nodes[1].signal('SIGSTOP'), () => (stopping = true)]) {
    const before = rounds;
    await eventually(() => expect(rounds).toBeGreaterThan(before + 5));
    await fault();
  }
  await writing;

  for (const [index, log] of logs.entries()) {
    expect(await log.get('k')).toEqual(upTo(2 * rounds));
    await eventually(() => expect(views[index].getSnapshot()).toEqual(upTo(2 * rounds)));
  }
});
