import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { type callerOf, eventually, type Loose, tempFolder } from '../support/server.js';

type Caller = ReturnType<typeof callerOf>;

export function create(name: string, kind = 'HashMultimap', options?: object) {
  return { op: 'create', name, kind, options };
}

export function put(name: string, key: unknown, value: unknown) {
  return { op: 'put', name, key, value };
}

export function subscribe(id: unknown, name: string, view: object = { op: 'entries' }, since?: object) {
  return { id, op: 'subscribe', name, view, since };
}

/** Matches a reply that failed with this code, and a message that holds this text. */
export function failure(code: string, text = '') {
  return { error: { code, message: expect.stringContaining(text) } };
}

export function expectFigure(server: Caller, figure: string, value: number) {
  return eventually(async () => expect((await server.run({ op: 'info' }))[figure]).toBe(value));
}

/** The sum of a metric's samples whose line starts with `series`. */
export async function metric(server: Caller, series: string) {
  const lines = (await server.request('GET', '/metrics')).text.split('\n');
  return lines
    .filter((line) => line.startsWith(series))
    .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
}

/** How many commands of an op have been started, once that is above zero and has stopped rising. */
export async function settledCount(server: Caller, op: string) {
  for (let last = 0; ; await sleep(100)) {
    const count = await metric(server, `manymap_commands_total{op="${op}"}`);
    if (count > 0 && count === last) return count;
    last = count;
  }
}

/** A multimap `big`, whose key `k` answers a get with about this many KiB. */
export async function fillBig(server: Caller, kibibytes: number) {
  const values = Array.from({ length: kibibytes }, (_, at) => String(at).padEnd(1021, '.'));
  await server.run(create('big'));
  await server.run({ op: 'putAll', name: 'big', key: 'k', values });
  return { op: 'get', name: 'big', key: 'k' };
}

/** The items that a subscriber holds after these messages, which carry no `index` or `update`. */
export function copyAfter(messages: readonly Loose[]) {
  let items: unknown[] = [];
  for (const message of messages) {
    if (message.type === 'snapshot') items = [...(message.first ? [] : items), ...message.items];
    for (const change of message.changes ?? []) {
      expect(change.type).toBe('add');
      items.push(change.item);
    }
  }
  return items;
}

export function tempFile(content: unknown, path = join(tempFolder(), 'file')) {
  writeFileSync(path, typeof content === 'string' ? content : JSON.stringify(content));
  return path;
}

/** Writes a self-signed certificate for 127.0.0.1. */
export function makeCertificate(folder = tempFolder()) {
  const [tlsCert, tlsKey] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1 -subj /CN=test';
  const names = ['-addext', 'subjectAltName=IP:127.0.0.1'];
  execFileSync('openssl', [...request.split(' '), ...names, '-out', tlsCert, '-keyout', tlsKey], {
    stdio: 'pipe',
  });
  return { folder, files: { tlsCert, tlsKey }, ca: readFileSync(tlsCert) };
}
