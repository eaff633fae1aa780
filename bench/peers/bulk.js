// Loading, holding and reloading each shape of data, beside Valkey.
import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { load, run } from '../support/data.js';
import { alternate } from '../support/measure.js';
import { startManymap, startValkey } from '../support/processes.js';
import { batchesOf, putAllOf, shapes } from '../support/shapes.js';
import { CommandFile, commandsOf, valkeySays } from '../support/valkey.js';

const name = 'm';
const sizeCommands = { SADD: 'SCARD', RPUSH: 'LLEN', HSET: 'HLEN', ZADD: 'ZCARD' };

export async function bulk(settings) {
  const results = [];
  for (const items of settings.items) {
    for (const shape of settings.shapes) {
      console.error(`${shape}, ${items.toLocaleString('en-US')} items`);
      const data = encode(shapes[shape], items);
      const figures = await alternate(
        settings.bulkRounds,
        () => measure(manymap, data),
        () => measure(valkey, data),
      );
      rmSync(data.file.path);
      for (const [what, { ours, theirs }] of Object.entries(figures))
        console.error(`  ${what}: ${ours.toFixed(2)}, beside ${theirs.toFixed(2)}`);
      results.push({ shape, items, ...figures });
    }
  }
  return results;
}

/** Makes both sides' requests, and notes what to look for after a restart. */
function encode(shape, items) {
  const data = { shape, items, writes: [], file: new CommandFile(), firstSize: 0 };
  for (const batch of batchesOf(shape, items)) {
    data.writes.push(putAllOf(shape, name, batch));
    data.file.add(commandsOf(shape, batch));
    data.firstKey ??= batch[0][0];
    data.firstSize += batch.filter(([key]) => key === data.firstKey).length;
    data.lastItem = batch.at(-1);
  }
  return data;
}

/** Memory is read a second after the data is saved and the server has gone quiet. */
async function measure(side, data) {
  const server = await side.start();
  await server.untilQuiet();
  const [idleBytes, idleCpu] = [server.residentBytes(), server.cpuSeconds()];
  const loadSeconds = await side.load(server, data);
  const loadCpuSeconds = server.cpuSeconds() - idleCpu;
  await side.save(server);
  await server.untilQuiet();
  await sleep(1000);
  const bytes = (server.residentBytes() - idleBytes) / data.items;
  await server.halt();
  const again = await side.restart(server.folder);
  const restartCpuSeconds = again.cpuSeconds();
  const bytesAfterRestart = (again.residentBytes() - idleBytes) / data.items;
  await side.check(again, data);
  await again.stop();
  const restartSeconds = again.startMs / 1000;
  return { bytes, bytesAfterRestart, loadSeconds, loadCpuSeconds, restartSeconds, restartCpuSeconds };
}

const manymap = {
  start: () => startManymap('interval'),
  async load(server, { shape, writes }) {
    await run(server, { op: 'create', name, kind: shape.kind });
    return load(server, writes);
  },
  save: (server) => run(server, { op: 'snapshot' }),
  restart: (folder) => startManymap('interval', folder),
  async check(server, { shape, items, firstKey, firstSize, lastItem }) {
    const ask = (command) => run(server, { name, ...command });
    const isTable = shape.field === 'cells';
    assert.equal(await ask({ op: 'size' }), items);
    const first = await ask(isTable ? { op: 'row', row: firstKey } : { op: 'get', key: firstKey });
    assert.equal(first.length, firstSize);
    const [key, second, third] = lastItem;
    if (isTable) assert.equal(await ask({ op: 'get', row: key, column: second }), third);
    else assert.equal(await ask({ op: 'containsEntry', key, value: second }), true);
  },
};

const valkey = {
  start: () => startValkey('interval'),
  load: (server, { file }) => file.pipeTo(server),
  /** The purge hands back at once the free pages that its allocator would keep for ten seconds. */
  async save(server) {
    while ((await valkeySays(server, 'INFO', 'persistence')).includes('aof_rewrite_in_progress:1'))
      await sleep(50);
    await valkeySays(server, 'SAVE');
    await valkeySays(server, 'MEMORY', 'PURGE');
  },
  /** From its dump, which is quicker than from its append log. */
  restart: (folder) => startValkey(undefined, folder),
  async check(server, { shape, firstKey, firstSize, lastItem }) {
    assert.equal(Number(await valkeySays(server, sizeCommands[shape.command], firstKey)), firstSize);
    assert.equal(await valkeySays(server, 'EXISTS', lastItem[0]), '1');
  },
};
