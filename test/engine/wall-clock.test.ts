import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { eventually, spawnServer, tempFolder } from '../support/server.js';

test.each([
  ['on', '+1h', 1],
  ['back', '-1h', -1],
])(
  'stepping the wall clock an hour %s moves no lease, deadline or idempotency key',
  async (_, step, sign) => {
    const file = join(tempFolder(), 'offset');
    writeFileSync(file, '+0');
    const library = execFileSync('faketime', ['-m', 'now', 'printenv', 'LD_PRELOAD']).toString().trim();
    const env = {
      LD_PRELOAD: library,
      FAKETIME_TIMESTAMP_FILE: file,
      FAKETIME_NO_CACHE: '1',
      FAKETIME_DONT_FAKE_MONOTONIC: '1',
    };
    const server = await spawnServer([], { env });
    const put = (key, fields) => ({ op: 'put', name: 'm', key, value: 1, ...fields });
    for (const name of ['m', 'long', 'short']) await server.run({ op: 'create', name, kind: 'ListMultimap' });
    await server.run(put('long', { ttlMs: 600_000, idempotencyKey: 'k' }));
    const { token: lockToken } = await server.run({ op: 'lock', name: 'long', leaseMs: 600_000 });
    await server.send([put('short', { ttlMs: 1500 }), { op: 'lock', name: 'short', leaseMs: 1500 }]);

    writeFileSync(file, step);
    await eventually(async () => {
      const { headers } = await server.request('GET', '/openapi.json');
      expect((Date.parse(headers.get('date')) - Date.now()) * sign).toBeGreaterThan(3_000_000);
    });
    await eventually(async () => expect(await server.run({ op: 'keySet', name: 'm' })).toEqual(['long']));
    await server.run({ op: 'lock', name: 'short', waitMs: 20_000 });
    expect(await server.send(put('long', { ttlMs: 600_000, idempotencyKey: 'k' }))).toEqual({
      result: true,
      revision: 2,
    });
    expect(await server.run({ op: 'unlock', name: 'long', lockToken })).toBe(true);
  },
);
