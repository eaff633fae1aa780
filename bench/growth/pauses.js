// How long a small command waits while the server does something large.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { bulkWrites, entryOf, entryWrites, load, run } from '../support/data.js';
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
  probe.disconnect();
  await server.stop();
}
