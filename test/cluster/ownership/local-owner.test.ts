import { expect, test } from 'vitest';
import { LocalOwner } from '../../../src/cluster/ownership/local-owner.js';
import { fullRights } from '../../../src/protocol/rights.js';
import { startEngine, until } from '../../support/engine.js';

const put = { op: 'put', name: 'm', key: 'k', value: 1 };

/** The owner of shard 0, whose store stores an append only when the test says so. */
async function setUp() {
  const appends = [];
  const store = {
    journalBytes: 0,
    snapshotBytes: 0,
    recover() {},
    append: () => new Promise((done) => appends.push(done)),
  };
  const { engine, resources, send } = await startEngine({ store });
  const flush = async () => {
    await until(() => appends.length > 0);
    appends.shift()();
  };
  await Promise.all([send({ op: 'create', name: 'm', kind: 'HashMultimap' }), flush()]);
  const lease = { held: true, confirm: async () => false };
  const shards = new Map([[0, { state: 'serving', engine }]]);
  const stream = new LocalOwner({
    resources,
    shards,
    lease,
    databaseMs: () => 100,
    onMisrouted() {},
  }).openStream(fullRights);
  const run = (work, fields = {}) =>
    new Promise((resolve) => {
      const answer = ({ error }) => resolve(error?.code ?? 'answered');
      stream.run({
        shard: 0,
        work,
        follows: false,
        deadlineMs: 200,
        answer,
        decline: () => resolve('declined'),
        ...fields,
      });
    });
  return { lease, flush, send, run, execute: (command, fields) => run({ type: 'execute', command }, fields) };
}

test('nothing starts without the lease, or past its deadline', async () => {
  const { lease, execute, send } = await setUp();
  expect(await execute(put, { deadlineMs: 99 })).toBe('declined');
  lease.held = false;
  expect(await execute(put)).toBe('declined');
  expect(await send({ op: 'size', name: 'm' })).toMatchObject({ result: 0 });
});

test('a read that waited for the store is withheld if the lease lapsed meanwhile', async () => {
  const { lease, flush, execute } = await setUp();
  const outcomes = Promise.all([execute(put), execute({ op: 'size', name: 'm' })]);
  lease.held = false;
  await flush();
  expect(await outcomes).toEqual(['unavailable', 'unavailable']);
});

test('a live view ends in place of any message after the lease lapsed', async () => {
  const { lease, flush, run, execute } = await setUp();
  const types = [];
  const sink = { queuedBytes: 0, send: ({ type }) => types.push(type) };
  await run({
    type: 'subscribe',
    command: { id: 1, op: 'subscribe', name: 'm', view: { op: 'entries' } },
    sink,
  });
  await until(() => types.length > 0);
  const written = execute(put);
  lease.held = false;
  await Promise.all([flush(), written]);
  expect(types).toEqual(['snapshot', 'end']);
});

test('what follows a declined request is declined too, though its own shard is here', async () => {
  const { execute } = await setUp();
  const size = { op: 'size', name: 'm' };
  const outcomes = [execute(size, { shard: 1 }), execute(size, { follows: true }), execute(size)];
  expect(await Promise.all(outcomes)).toEqual(['declined', 'declined', 'answered']);
});
