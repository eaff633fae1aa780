import { cpSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { startTestServer, type TestServer, tempFolder } from '../support/server.js';
import { openSocket } from '../support/socket.js';
import { describeLiveViews } from './live-suite.js';
import { create, put, subscribe } from './support.js';

describe('on a single server', () =>
  describeLiveViews((limits) => startTestServer({ fsync: 'never', limits })));

async function firstMessageAfterPut(server: TestServer, value: string, since?: object) {
  await server.run(put('m', 'k', value));
  const client = await openSocket(server.url);
  await client.send(subscribe(1, 'm', { op: 'get', key: 'k' }, since));
  return client.next();
}

test('a resume after an older data folder is restored gets a snapshot', async () => {
  const first = await startTestServer();
  await first.run(create('m'));
  await first.close();
  const older = tempFolder();
  cpSync(first.dataDir, older, { recursive: true });
  const { history, revision } = await firstMessageAfterPut(
    await startTestServer({ dataDir: first.dataDir }),
    'lost',
  );
  const restored = await startTestServer({ dataDir: older });
  expect(await firstMessageAfterPut(restored, 'other', { history, revision })).toMatchObject({
    type: 'snapshot',
    revision,
    items: ['other'],
  });
});
