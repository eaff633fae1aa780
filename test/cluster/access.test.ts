import { beforeAll, describe, expect, test } from 'vitest';
import { isolationSuite } from '../server/access/isolation-suite.js';
import { renewalSuite } from '../server/access/renewal-suite.js';
import { signedSettings, tokenOf, userAt } from '../server/access/users.js';
import { create, failure } from '../server/support.js';
import { openSocket } from '../support/socket.js';
import { startNodes, usePostgres } from './support.js';

const shared = usePostgres();
let cluster: Awaited<ReturnType<typeof startNodes>>;
beforeAll(async () => {
  cluster = await startNodes(shared.postgres, 2, { ...signedSettings(), limits: { maxUserShare: 100 } });
});

const forwarderOf = (name: string) => cluster.nonOwnerOf(name);

describe('with a grant for one key', () =>
  isolationSuite(forwarderOf, ['ListMultimap', 'TreeTable', 'RangeMap']));
describe('over time', () => renewalSuite(forwarderOf));

test('a long integer in a grant reaches the owner exactly', async () => {
  const node = await forwarderOf('long');
  await node.run(create('long'));
  const socket = await openSocket(node.url, {
    token: await tokenOf('ann', [{ role: 'read', keys: [2n ** 60n + 1n] }]),
  });
  expect(await socket.send({ op: 'get', name: 'long', key: 2n ** 60n + 1n })).toMatchObject({ result: [] });
  expect(await socket.send({ op: 'get', name: 'long', key: 2n ** 60n })).toMatchObject(failure('forbidden'));
});

test("a user's idempotency keys are that user's on every node, and info tells nothing of the nodes", async () => {
  const [first, second] = cluster.nodes;
  await first.run(create('keyed', 'ListMultimap'));
  const put = { op: 'put', name: 'keyed', key: 'k', value: 1, idempotencyKey: 'same' };
  for (const [node, subject] of [
    [first, 'ann'],
    [second, 'ann'],
    [second, 'bob'],
  ]) {
    const user = await userAt(node.url, subject, [{ role: 'edit' }]);
    await user.run(put);
    expect(Object.keys(await user.run({ op: 'info' }))).toEqual(['version', 'limits']);
  }
  expect(await first.run({ op: 'size', name: 'keyed' })).toBe(2);
});
