import { chmodSync, chownSync, copyFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { parseConnectionString } from '../../../src/storage/postgres/connection-string.js';
import { Database } from '../../../src/storage/postgres/database.js';
import { makeCertificate } from '../../server/support.js';
import { until } from '../../support/nodes.js';
import { freePort, Postgres, password, sql } from '../../support/postgres.js';

let postgres: Postgres;
beforeAll(async () => {
  postgres = await Postgres.create();
});
afterAll(() => postgres.remove());

function open(url: string) {
  const database = new Database({ url, connections: 1, timeoutMs: 30_000 });
  onTestFinished(() => database.close());
  return database;
}

const outcomeOf = (url: string) =>
  open(url)
    .query<{ ssl: boolean }>('select ssl from pg_stat_ssl where pid = pg_backend_pid()')
    .then(
      ([{ ssl }]) => (ssl ? 'tls' : 'plain'),
      ({ message }) => message,
    );

test.each([
  ['postgresql://', {}],
  [
    'postgres://me:p%40ss+@[::1]:5433/my%20db',
    { user: 'me', password: 'p@ss+', host: '::1', port: '5433', dbname: 'my db' },
  ],
  [
    'postgres://a:1,b/x?target_session_attrs=read-write',
    { host: 'a,b', port: '1,', dbname: 'x', target_session_attrs: 'read-write' },
  ],
  ['postgres://%2Frun%2Fpg/x', { host: '/run/pg', dbname: 'x' }],
  ['postgres:///x?host=/run/pg&options=-c%20a=b', { host: '/run/pg', dbname: 'x', options: '-c a=b' }],
  ['postgres://h?ssl=true&user=me@realm', { host: 'h', sslmode: 'require', user: 'me@realm' }],
  [
    String.raw` host = h password='it\'s \\ me' dbname=a\ b user='' `,
    { host: 'h', password: String.raw`it's \ me`, dbname: 'a b' },
  ],
])('%s is read as libpq reads it', (text, parameters) => {
  expect(Object.fromEntries(parseConnectionString(text))).toEqual(parameters);
});

test.each([
  `host=h password='${password}`,
  `host=h ${password}`,
  `host=a,b port=1,2,3 password=${password}`,
  '',
])('%j is refused without being repeated', (text) =>
  expect(() => open(text)).toThrow(/^--store must be a URL like .*"host=db.internal dbname=manymap"$/),
);

test('of several hosts, the one that answers is used', async () => {
  const rest = `user=manymap password=${password} dbname=postgres`;
  expect(await outcomeOf(`host=127.0.0.1,127.0.0.1 port=${await freePort()},${postgres.port} ${rest}`)).toBe(
    'plain',
  );
});

test('each sslmode means what it does to libpq, before and after the database has TLS', async () => {
  const url = postgres.url('postgres');
  expect(await outcomeOf(`${url}?sslmode=prefer`)).toBe('plain');
  expect(await outcomeOf(`${url}?sslmode=require`)).toContain('does not support SSL');

  const [{ files }, stranger] = [makeCertificate(), makeCertificate()];
  const [{ data_directory: folder }] = await sql(url, 'show data_directory');
  for (const [from, name] of [
    [files.tlsCert, 'server.crt'],
    [files.tlsKey, 'server.key'],
  ]) {
    copyFileSync(from, join(folder, name));
    chownSync(join(folder, name), statSync(folder).uid, statSync(folder).gid);
    chmodSync(join(folder, name), 0o600);
  }
  await postgres.configure('ssl', 'on');
  await until('the database offers TLS', async () => (await outcomeOf(url)) === 'tls');

  const [trusted, otherName] = [`sslrootcert=${files.tlsCert}`, 'host=other.test&hostaddr=127.0.0.1'];
  for (const [query, outcome] of [
    ['sslmode=disable', 'plain'],
    ['sslmode=allow', 'plain'],
    ['sslmode=prefer', 'tls'],
    ['sslmode=require', 'tls'],
    [`sslmode=require&sslrootcert=${stranger.files.tlsCert}`, 'self-signed certificate'],
    [`sslmode=verify-ca&${trusted}&${otherName}`, 'tls'],
    ['sslmode=verify-full', 'self-signed certificate'],
    [`sslmode=verify-full&${trusted}`, 'tls'],
    [`sslmode=verify-full&${trusted}&${otherName}`, 'does not match'],
  ]) {
    expect(await outcomeOf(`${url}?${query}`), query).toContain(outcome);
  }
  expect(open(`${url}?sslmode=require`).warnings).toEqual([expect.stringContaining('sslmode=verify-full')]);
  expect(open(`${url}?sslmode=verify-full&${trusted}`).warnings).toEqual([]);
  expect(() => open(`${url}?sslmode=requier`)).toThrow('sslmode must be');
});
