// How long a small command waits while the server does something large.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '../../dist/client/index.js';
import { bulkWrites, entryWrites, load, run, times } from '../support/data.js';
import { percentile } from '../support/measure.js';
import { output, startManymap } from '../support/processes.js';
import { seeded, shapes, writesOf } from '../support/shapes.js';

const ttlMs = 4000;

export async function pauses(settings) {
  const items = Math.max(...settings.items);
  const byShape = {};
  for (const shape of ['sets', 'table', 'series'].filter((each) => settings.shapes.includes(each)))
    byShape[shape] = await probed((server, during) => largeWork(server, during, shapes[shape], items));
  const others = await probed(async (server, during) => {
    await during('nothing, which shows the noise of the machine', () => sleep(5000));
    await costlyWrites(server, during, items / 10);
    await queryBesideExpiry(server, during, items / 10);
  });
  return { items, byShape, others };
}

/** Runs `scenario` on a new server, and gives the figures of each piece of work that it passes to `during`. */
async function probed(scenario) {
  const server = await startManymap('interval');
  const probe = fork(new URL('probe.js', import.meta.url), [server.url]);
  await once(probe, 'message');
  const results = {};

  /** The probe writes to another structure, one command at a time, until the work is done and a moment after. */
  async function during(what, work) {
    probe.send('start');
    const startedMs = performance.now();
    await work();
    const elapsedMs = performance.now() - startedMs;
    await sleep(300);
    probe.send('stop');
    const [waits] = await once(probe, 'message');
    results[what] = { elapsedMs, p99Ms: percentile(waits, 0.99), longestMs: Math.max(...waits) };
  }

  await scenario(server, during);
  probe.disconnect();
  await server.stop();
  return results;
}

async function largeWork(server, during, shape, items) {
  const name = 'm';
  const isTable = shape.field === 'cells';
  const writes = writesOf(shape, name, items);
  for (const each of [name, 'tenth', 'due'])
    await run(server, { op: 'create', name: each, kind: shape.kind });
  // This also has the server's code compiled before anything is timed.
  await load(server, writesOf(shape, 'tenth', items / 10));
  await during('loading, with index growth and snapshots', () => load(server, writes, 1));
  await during('snapshot', () => run(server, { op: 'snapshot' }));
  await during('full read, as an export', async () => {
    const url = `${server.url}/v1/structures/${name}/export?format=jsonl`;
    const report = await output('curl', ['-sSf', '-o', '/dev/null', '-w', '%{size_download}', url]);
    assert.ok(Number(report) > items * 20);
  });
  await during('query that filters every item', async () => {
    const view = { op: isTable ? 'cellSet' : 'entries' };
    const steps = [{ filter: { path: '/0', prefix: 'user:' } }];
    assert.equal(await run(server, { op: 'query', name, view, steps, collect: 'size' }), items);
  });
  await during('copy, and a first write to it', async () => {
    await run(server, { op: 'copy', name, to: 'copy' });
    await run(server, {
      op: 'put',
      name: 'copy',
      value: 1,
      ...(isTable ? { row: 1, column: 1 } : { key: 1 }),
    });
  });
  await during('a tenth as many more in one commit, with one deadline', () =>
    run(server, { op: 'putAll', name: 'due', from: 'tenth', ttlMs }),
  );
  await during('waiting for those to expire together', async () => {
    while ((await run(server, { op: 'size', name: 'due' })) > 0) await sleep(50);
  });
  await run(server, { op: 'drop', name: 'copy' });
  await during('clear', () => run(server, { op: 'clear', name }));
  await during('loading again, which collects what was cleared', () => load(server, writes, 1));
  await during('drop', () => run(server, { op: 'drop', name }));
}

const counted = (count) => count.toLocaleString('en-US');

/** Writes whose requests are small beside their cost. The client sends them in a pipeline. */
async function costlyWrites(server, during, count) {
  const db = connect(server.url);
  const ranges = db.rangeSet('ranges');
  await ranges.create();
  const rangeOf = (number) => ({ gte: number * 2, lt: number * 2 + 1 });
  await load(server, bulkWrites({ op: 'addAll', name: 'ranges' }, 'ranges', count, rangeOf));
  await during(`one range that swallows ${counted(count)}, through the client`, async () => {
    const [, size] = await Promise.all([ranges.add({ gte: 1 }), ranges.size()]);
    assert.equal(size, 1);
  });

  const draw = seeded(2);
  const cells = bulkWrites({ op: 'putAll', name: 'tree' }, 'cells', 50_000, () => [draw(), draw(), 1], {
    size: 50_000,
  });
  await run(server, { op: 'create', name: 'tree', kind: 'TreeTable' });
  await during('50,000 random cells into a TreeTable, in one request', () => load(server, cells));

  const large = db.multimap('large');
  await large.create('HashMultimap', { indexValues: true });
  for (const number of times(300, String)) await large.put('k', number.padEnd(900_000, 'x'));
  await server.untilQuiet();
  await during('removing 300 values of 900 KB, with indexValues', async () => {
    assert.equal(await large.removeAll('k', { quiet: true }), 300);
  });
  await db.close();
}

async function queryBesideExpiry(server, during, count) {
  const names = [...times(100, (number) => `due${number}`)];
  for (const name of ['queried', 'source', ...names])
    await run(server, { op: 'create', name, kind: 'HashMultimap' });
  await load(server, [...entryWrites('queried', 50_000), ...entryWrites('source', count / 100)]);
  const steps = [{ filter: { path: '/0', prefix: 'key:' } }];
  const query = async () => {
    const command = { op: 'query', name: 'queried', view: { op: 'entries' }, steps, collect: 'size' };
    assert.equal(await run(server, command), 50_000);
  };
  await during('a query of 50,000 entries', query);
  // The writes of a batch share one time, so all of these fall due together.
  const dueMs = performance.now() + ttlMs;
  const commands = names.map((name) => ({ op: 'putAll', name, from: 'source', ttlMs }));
  await run(server, { op: 'batch', commands });
  await sleep(Math.max(0, dueMs - 100 - performance.now()));
  await during(
    `the same again and again, while 100 structures of ${counted(count / 100)} expire`,
    async () => {
      while (performance.now() < dueMs + 1000) await query();
      for (const name of names) assert.equal(await run(server, { op: 'size', name }), 0);
    },
  );
}
