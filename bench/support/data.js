// Entries that a number names, so that a reply is easy to check, and the quickest way to load Manymap.
import assert from 'node:assert/strict';
import { Agent, request } from 'node:http';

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

/** The same entries for Valkey: one SADD for each key with its ten values. */
export const setCommands = (count) =>
  times(count / 10, (key) => ['SADD', keyOf(key), ...times(10, valueFor, key * 10)]);
