import { describe, expect, test } from 'vitest';
import { type ClientOptions, connect } from '../../src/client/index.js';
import type { Grant } from '../../src/index.js';
import { signToken } from '../../src/index.js';
import { secret, startSigned, tokenOf } from '../server/access/users.js';
import { create, put, tempFile } from '../server/support.js';
import { callerOf, cleanUp, eventually } from '../support/server.js';

async function start(options: ClientOptions) {
  const server = await startSigned([{ role: 'edit', keys: ['{sub}'] }]);
  await server.run(create('m', 'ListMultimap'));
  const db = connect(server.url, options);
  cleanUp(() => db.close({ timeoutMs: 0 }));
  return { server, db, map: db.multimap('m') };
}

describe.each(['websocket', 'http'] as const)('a token function, over %s', (transport) => {
  test('is called again before the token ends, and the view never notices', async () => {
    const given: string[] = [];
    const token = async () => given[given.push(await tokenOf('ann', [], 3000)) - 1];
    const { server, map } = await start({ transport, token });
    const events = [];
    const db = connect(server.url, { transport, token, retry: false });
    cleanUp(() => db.close());
    const subscription = db.subscribe({ name: 'm', view: { op: 'get', key: 'ann' } }, (event) =>
      events.push(event),
    );
    await db.multimap('m').put('ann', 1);
    expect(given).toHaveLength(1);
    await eventually(async () =>
      expect(await callerOf(server.url, given[0]).send({ op: 'ping' })).toHaveProperty('error'),
    );
    await db.multimap('m').put('ann', 2);
    await eventually(() => expect(events.at(-1)).toMatchObject({ changes: [{ item: 2 }] }));
    expect(given.length).toBeOneOf([2, 3]);
    expect(await map.get('ann')).toEqual([1, 2]);
    subscription.close();
    await subscription.done;
  });

  test('is asked for another when the server stops taking its token', async () => {
    let key = secret;
    const { server, map } = await start({
      transport,
      token: () => signToken({ secret: key, subject: 'ann' }),
    });
    await map.put('ann', 1);
    key = `another ${secret}`;
    tempFile(key, server.jwtSecretFile);
    server.reload();
    await map.put('ann', 2);
    expect(await map.get('ann')).toEqual([1, 2]);
  });

  test('is tried again if it fails, and a call that runs out of time says why', async () => {
    let failures = Number.POSITIVE_INFINITY;
    const token = () => (failures-- > 0 ? Promise.reject(new Error('not signed in')) : tokenOf('ann'));
    const { map } = await start({ transport, token });
    await expect(map.get('ann', { timeoutMs: 100 })).rejects.toThrow(
      'the token function failed: not signed in',
    );
    failures = 2;
    expect(await map.get('ann')).toEqual([]);
  });

  test('that gives only wrong tokens makes calls unauthorized', async () => {
    let calls = 0;
    const { map } = await start({ transport, token: () => `wrong-${++calls}` });
    await expect(map.get('ann')).rejects.toMatchObject({ code: 'unauthorized' });
    expect(calls).toBe(2);
  });
});

test('a view fails as forbidden when a renewed token no longer allows it', async () => {
  let grants: Grant[] = [{ role: 'read', keys: ['room'] }];
  const { server, map } = await start({ token: () => tokenOf('ann', grants, 2000) });
  const [room, own] = ['room', 'ann'].map((key) => map.query({ op: 'get', key }).watch());
  await Promise.all([room.ready, own.ready]);
  grants = [];
  await eventually(() => expect([room.status, room.error]).toMatchObject(['failed', { code: 'forbidden' }]));
  await server.run(put('m', 'ann', 1));
  await eventually(() => expect(own.getSnapshot()).toEqual([1]));
});

test('a token for another user starts a new connection', async () => {
  let subject = 'ann';
  const { map } = await start({ token: () => tokenOf(subject, [], 2000) });
  await map.put('ann', 1);
  subject = 'bob';
  await eventually(() => map.put('bob', 1));
  await expect(map.get('ann')).rejects.toMatchObject({ code: 'forbidden' });
});

test('calls that travel together are allowed or refused one by one', async () => {
  const { map } = await start({ token: await tokenOf('ann') });
  const outcomes = await Promise.allSettled(
    ['ann', 'bob', 'ann', 'ann', 'bob'].map((key, at) => map.put(key, at)),
  );
  expect(outcomes.map((each) => ('reason' in each ? each.reason.code : each.value))).toEqual([
    true,
    'forbidden',
    true,
    true,
    'forbidden',
  ]);
  expect(await map.get('ann')).toEqual([0, 2, 3]);
});
