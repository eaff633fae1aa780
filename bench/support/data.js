// The entries of every benchmark, and the quickest ways to load them.
import assert from 'node:assert/strict';
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { Agent, request } from 'node:http';
import { join } from 'node:path';
import { newFolder, output } from './processes.js';

export const keyOf = (number) => `key:${String(number).padStart(9, '0')}`;
export const valueFor = (number) => `value:${String(number).padStart(10, '0')}`;
export const entryOf = (number) => [keyOf(Math.floor(number / 10)), valueFor(number)];

export function* times(count, make, from = 0) {
  for (let number = from; number < from + count; number++) yield make(number);
}

const agent = new Agent({ keepAlive: true });

/** Sends one command, or the bytes of one, and gives the reply unless it is an error. */
export async function post({ url }, command) {
  const response = await new Promise((resolve, reject) => {
    const body = Buffer.isBuffer(command) ? command : JSON.stringify(command);
    request(`${url}/v1/commands`, { method: 'POST', agent }, resolve).on('error', reject).end(body);
  });
  const reply = JSON.parse(Buffer.concat(await response.toArray()));
  assert.equal(reply.error, undefined);
  return reply;
}

export const run = async (server, command) => (await post(server, command)).result;

/** Bulk writes of `size` items each, encoded beforehand so that making them is not timed. */
export function bulkWrites(command, field, count, itemOf, { from = 0, size = 2000 } = {}) {
  const write = (part) => {
    const items = [...times(Math.min(size, count - part * size), itemOf, from + part * size)];
    return Buffer.from(JSON.stringify({ ...command, [field]: items }));
  };
  return [...times(Math.ceil(count / size), write)];
}

export const entryWrites = (name, count, settings) =>
  bulkWrites({ op: 'putAll', name }, 'entries', count, entryOf, settings);

/** Sends the writes a few at a time, and gives the seconds that they took. */
export async function load(server, writes, inFlight = 4) {
  const startedMs = performance.now();
  const remaining = writes.values();
  const sender = async () => {
    for (const write of remaining) await post(server, write);
  };
  await Promise.all(times(inFlight, sender));
  return (performance.now() - startedMs) / 1000;
}

export async function loadMultimap(server, name, count) {
  await run(server, { op: 'create', name, kind: 'HashMultimap' });
  await load(server, entryWrites(name, count));
}

/** Writes commands into a file, in Redis's own protocol. */
export function redisFile(commands) {
  const path = join(newFolder(), 'commands');
  const file = openSync(path, 'w');
  let text = '';
  for (const words of commands) {
    text += `*${words.length}\r\n${words.map((word) => `$${String(word).length}\r\n${word}\r\n`).join('')}`;
    if (text.length < 1 << 20) continue;
    writeFileSync(file, text);
    text = '';
  }
  writeFileSync(file, text);
  closeSync(file);
  return path;
}

/** One SADD for each key with its ten values, which is Redis's quickest way to load them. */
export const redisSets = (count) =>
  redisFile(times(count / 10, (key) => ['SADD', keyOf(key), ...times(10, valueFor, key * 10)]));

/** Gives the seconds that it took. */
export async function pipeToRedis({ port }, path) {
  const file = openSync(path);
  const startedMs = performance.now();
  assert.match(await output('redis-cli', ['-p', port, '--pipe'], file), /errors: 0,/);
  closeSync(file);
  return (performance.now() - startedMs) / 1000;
}

export async function redisSays({ port }, ...words) {
  return (await output('redis-cli', ['-p', port, ...words])).trim();
}
