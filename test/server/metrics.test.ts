import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { startTestServer } from '../support/server.js';
import { openSocket } from '../support/socket.js';
import { create, metric, put, subscribe } from './support.js';

test('metrics count the work of every transport, under labels that clients cannot invent', async () => {
  const server = await startTestServer({ maxMemory: '1gb' });
  const client = await openSocket(server.url);
  await server.send([create('private'), put('private', 1, 1), { op: 'made up' }]);
  await server.request('POST', '/v1/structures/private/keys/k', 2);
  await client.send(put('private', 1, 3));
  await client.send(put('gone', 1, 4));
  await client.send(subscribe(1, 'private'));
  await server.run({ op: 'snapshot' });
  const expected = {
    'manymap_commands_total{op="put"}': 4,
    'manymap_commands_total{op="unknown"}': 1,
    'manymap_errors_total{code="not_found"}': 1,
    manymap_errors_total: 2,
    manymap_commits_total: 4,
    manymap_command_duration_seconds_count: 6,
    manymap_snapshot_duration_seconds_count: 1,
    manymap_structures: 1,
    manymap_subscriptions: 1,
    manymap_websockets: 1,
    manymap_max_memory_bytes: 2 ** 30,
  };
  for (const [series, value] of Object.entries(expected))
    expect(await metric(server, series), series).toBe(value);
  for (const series of [
    'manymap_flush_duration_seconds_sum',
    'manymap_memory_bytes',
    'process_resident_memory_bytes',
  ]) {
    expect(await metric(server, series), series).toBeGreaterThan(0);
  }
  const { text, headers } = await server.request('GET', '/metrics');
  expect(headers.get('content-type')).toContain('text/plain; version=0.0.4');
  expect(text).not.toMatch(/private|made up/);

  const page = readFileSync(new URL('../../docs/configuration.md', import.meta.url), 'utf8');
  for (const [, name] of text.matchAll(/^# TYPE (\w+)/gm)) expect(page).toContain(`\`${name}`);
});
