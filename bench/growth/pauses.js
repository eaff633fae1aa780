// How long a small command waits while the server does something large.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '../../dist/client/index.js';
import { bulkWrites, entryOf, entryWrites, load, run, times } from '../support/data.js';
import { figure, percentile, printHead, printRow } from '../support/measure.js';
import { output, startManymap } from '../support/processes.js';

export async function pauses({ entries }) {
  const server = await startManymap('interval');
  const probe = fork(new URL('probe.js', import.meta.url), [server.url]);
  await once(probe, 'message');

  /** The probe writes to another structure, one command at a time, until the work is done and a moment after. */
  async function during(what, work) {
    probe.send('start');
    const startedMs = performance.now();
    await work();
    const elapsedMs = performance.now() - startedMs;
    await sleep(500);
    probe.send('stop');
    const [waits] = await once(probe, 'message');
    printRow(
      what,
      `${figure(elapsedMs)} ms`,
      `${figure(percentile(waits, 0.99))} ms`,
      `${figure(Math.max(...waits))} ms`,
    );
  }

  const name = 'm';
  const writes = entryWrites(name, entries);
  const expiring = bulkWrites({ op: 'putAll', name: 'timed' }, 'entries', entries / 10, entryOf);
  for (const each of [name, 'timed', 'due'])
    await run(server, { op: 'create', name: each, kind: 'HashMultimap' });
  // This also has the server's code compiled before anything is timed.
  await load(server, expiring);
  printHead(`work, at ${figure(entries)} entries`, 'it takes', 'p99 wait of a small write', 'longest wait');
  await during('nothing, which shows the noise of the machine', () => sleep(10_000));
  await during('loading, with index growth, garbage collection and snapshots', () => load(server, writes, 1));
  await during('snapshot', () => run(server, { op: 'snapshot' }));
  await during('full read, as an export', async () => {
    const report = await output('curl', [
      '-sSf',
      '-o',
      '/dev/null',
      '-w',
      '%{size_download}',
      `${server.url}/v1/structures/m/export?format=jsonl`,
    ]);
    assert.ok(Number(report) > entries * 30);
  });
  await during('query that filters every entry', async () => {
    const steps = [{ filter: { path: '/1', prefix: 'value:' } }];
    assert.equal(
      await run(server, { op: 'query', name, view: { op: 'entries' }, steps, collect: 'size' }),
      entries,
    );
  });
  await during('copy, and a first write to it', async () => {
    await run(server, { op: 'copy', name, to: 'copy' });
    await run(server, { op: 'put', name: 'copy', key: 1, value: 1 });
  });
  await during(`${figure(entries / 10)} more entries in one commit, with one deadline`, () =>
    run(server, { op: 'putAll', name: 'due', from: 'timed', ttlMs: 10_000 }),
  );
  await during('waiting for those to expire together', async () => {
    while ((await run(server, { op: 'size', name: 'due' })) > 0) await sleep(50);
  });
  await run(server, { op: 'drop', name: 'copy' });
  await during('clear', () => run(server, { op: 'clear', name }));
  await during('loading again, which collects what was cleared', () => load(server, writes, 1));
  await during('drop', () => run(server, { op: 'drop', name }));
  await costlyWrites(server, during);
  await queryBesideExpiry(server, during);
  probe.disconnect();
  await server.stop();
}

/** Writes whose requests are small beside their cost, sent as the client sends them: in a pipeline. */
async function costlyWrites(server, during) {
  const db = connect(server.url);
  const ranges = db.rangeSet('ranges');
  await ranges.create();
  const rangeOf = (number) => ({ gte: number * 2, lt: number * 2 + 1 });
  await load(server, bulkWrites({ op: 'addAll', name: 'ranges' }, 'ranges', 1_000_000, rangeOf));
  await during('one range that swallows 1,000,000, through the client', () =>
    Promise.all([ranges.add({ gte: 1 }), ranges.size()]),
  );

  const random = () => Math.floor(Math.random() * 1e9);
  const [cells] = bulkWrites({ op: 'putAll', name: 'tree' }, 'cells', 50_000, () => [random(), random(), 1], {
    size: 50_000,
  });
  await run(server, { op: 'create', name: 'tree', kind: 'TreeTable' });
  await during('50,000 random cells into a TreeTable, in one request', () => load(server, [cells]));

  const large = db.multimap('large');
  await large.create('HashMultimap', { indexValues: true });
  for (const number of times(300, String)) await large.put('k', number.padEnd(900_000, 'x'));
  await during('removing 300 values of 900 KB, with indexValues', () =>
    large.removeAll('k', { quiet: true }),
  );
  await db.close();
}

async function queryBesideExpiry(server, during) {
  const names = [...times(100, (number) => `due${number}`)];
  for (const name of ['source', ...names]) await run(server, { op: 'create', name, kind: 'HashMultimap' });
  await load(server, entryWrites('source', 10_000));
  const query = {
    op: 'query',
    name: 'timed',
    view: { op: 'entries' },
    steps: [{ limit: 50_000 }],
    collect: 'size',
  };
  await during('a query of 50,000 entries', () => run(server, query));
  // The writes of a batch share one time, so all of these fall due together.
  const ttlMs = 10_000;
  const dueMs = performance.now() + ttlMs;
  await run(server, {
    op: 'batch',
    commands: names.map((name) => ({ op: 'putAll', name, from: 'source', ttlMs })),
  });
  await sleep(dueMs + 50 - performance.now());
  await during('the same, while 100 structures of 10,000 entries expire', () => run(server, query));
}
