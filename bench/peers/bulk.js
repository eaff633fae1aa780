// Loading, holding and reloading many entries, beside Redis sets.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  entryWrites,
  keyOf,
  load,
  pipeToRedis,
  redisSays,
  redisSets,
  run,
  times,
  valueFor,
} from '../support/data.js';
import { alternate, figure, printComparison } from '../support/measure.js';
import { startManymap, startRedis } from '../support/processes.js';

export async function bulk({ rounds, entries }) {
  const writes = entryWrites('m', entries);
  const file = redisSets(entries);
  const lastKey = keyOf(entries / 10 - 1);
  const lastValues = [...times(10, valueFor, entries - 10)];

  async function ours() {
    const server = await startManymap('interval');
    await run(server, { op: 'create', name: 'm', kind: 'HashMultimap' });
    const seconds = await load(server, writes);
    await run(server, { op: 'snapshot' });
    const bytes = server.residentBytes();
    await server.halt();
    const again = await startManymap('interval', server.folder);
    assert.equal(await run(again, { op: 'size', name: 'm' }), entries);
    assert.deepEqual(await run(again, { op: 'get', name: 'm', key: lastKey }), lastValues);
    await again.stop();
    return [entries / seconds, bytes / entries, again.startMs / 1000];
  }

  async function theirs() {
    const server = await startRedis('interval');
    const seconds = await pipeToRedis(server, file);
    while ((await redisSays(server, 'INFO', 'persistence')).includes('aof_rewrite_in_progress:1'))
      await sleep(100);
    await redisSays(server, 'SAVE');
    const bytes = server.residentBytes();
    await server.halt();
    const again = await startRedis(undefined, server.folder);
    assert.equal(Number(await redisSays(again, 'DBSIZE')), entries / 10);
    assert.deepEqual((await redisSays(again, 'SMEMBERS', lastKey)).split('\n').sort(), lastValues);
    await again.stop();
    return [entries / seconds, bytes / entries, again.startMs / 1000];
  }

  const [loading, memory, restart] = await alternate(rounds, ours, theirs);
  printComparison(
    `bulk load of ${figure(entries)} entries, journal on`,
    '`redis-cli --pipe`, append log on',
    '/s',
    loading,
  );
  printComparison('resident memory for each of them, whole process', 'Redis sets', 'B', memory, 'less');
  printComparison('restart with them', 'Redis loading its dump', 's', restart, 'less');
}
