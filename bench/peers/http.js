// One command for each HTTP request, from wrk, beside Webdis in front of Valkey.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { keyOf, loadMultimap, run, setCommands, times, valueFor } from '../support/data.js';
import { alternate } from '../support/measure.js';
import { newFolder, output, startManymap, startValkey, startWebdis } from '../support/processes.js';
import { CommandFile, valkeySays } from '../support/valkey.js';

const keys = 100_000;

/** `request` is Lua that makes request number `n`. Gives the rate, and how many were answered. */
async function wrk({ url }, seconds, request, first = 0) {
  const script = join(newFolder(), 'requests.lua');
  writeFileSync(script, `local n = ${first}\nrequest = function()\n  n = n + 1\n  return ${request}\nend\n`);
  const report = await output('wrk', ['-t1', '-c50', `-d${seconds}s`, '-s', script, url]);
  assert.doesNotMatch(report, /Non-2xx|Socket errors/);
  return {
    rate: Number(/Requests\/sec:\s+(\S+)/.exec(report)[1]),
    answered: Number(/(\d+) requests in/.exec(report)[1]),
  };
}

const lua = (method, path, keyNumber, body = '') =>
  `string.format("${method} ${path} HTTP/1.1\\r\\nHost: localhost\\r\\n${body && 'Content-Length: 18\\r\\n'}\\r\\n${body}", ${keyNumber}, n)`;

async function compareGets({ rounds, seconds }) {
  const [manymap, valkey] = [await startManymap('interval'), await startValkey('interval')];
  const webdis = await startWebdis(valkey);
  await loadMultimap(manymap, 'm', keys * 10);
  await new CommandFile().add(setCommands(keys * 10)).pipeTo(valkey);
  const side = (server, path, member) => async () => {
    const sample = await (await fetch(server.url + path + keyOf(7))).json();
    assert.deepEqual(sample[member].sort(), [...times(10, valueFor, 70)]);
    const request = lua('GET', `${path}key:%09d`, `math.random(0, ${keys - 1})`);
    await wrk(server, 1, request);
    return { rate: (await wrk(server, seconds, request)).rate };
  };
  const figures = await alternate(
    rounds,
    side(manymap, '/v1/structures/m/keys/', 'result'),
    side(webdis, '/SMEMBERS/', 'SMEMBERS'),
  );
  for (const server of [manymap, webdis, valkey]) await server.stop();
  return figures;
}

async function comparePuts({ rounds, seconds }, fsync) {
  /** Every answered put must have added an entry. */
  async function measure(server, request, countEntries) {
    // On its one core, a new server takes a few seconds to compile its hot code.
    const warm = await wrk(server, 3, request);
    const { rate, answered } = await wrk(server, seconds, request, 1e8);
    assert.ok((await countEntries()) >= warm.answered + answered);
    return { rate };
  }
  async function ours() {
    const server = await startManymap(fsync);
    await run(server, { op: 'create', name: 'm', kind: 'HashMultimap' });
    const request = lua('POST', '/v1/structures/m/keys/key:%09d', 'n / 10', '\\"value:%010d\\"');
    return measure(server, request, () => run(server, { op: 'size', name: 'm' })).finally(server.stop);
  }
  async function theirs() {
    const valkey = await startValkey(fsync);
    const webdis = await startWebdis(valkey);
    const sum =
      "local n = 0 for _, key in ipairs(redis.call('keys', '*')) do n = n + redis.call('scard', key) end return n";
    const count = async () => Number(await valkeySays(valkey, 'EVAL', sum, '0'));
    return measure(webdis, lua('GET', '/SADD/key:%09d/value:%010d', 'n / 10'), count)
      .finally(webdis.stop)
      .finally(valkey.stop);
  }
  return alternate(rounds, ours, theirs);
}

export const http = async (settings) => ({
  get: (await compareGets(settings)).rate,
  put: (await comparePuts(settings, 'interval')).rate,
  flushedPut: (await comparePuts(settings, 'always')).rate,
});
