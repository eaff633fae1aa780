import { describe, expect, test } from 'vitest';
import { encodeReply } from '../../../src/protocol/reply.js';
import { fullRights, type Rights } from '../../../src/protocol/rights.js';
import { create, expectFigure, failure, put } from '../../server/support.js';
import { eventually } from '../../support/server.js';
import { startForwarder, usePostgres } from '../support.js';

const shared = usePostgres();

async function start(limits = {}) {
  const { owner, forwarder, name, localName } = await startForwarder(shared.postgres, limits);
  function connect(rights: Rights = fullRights) {
    const session = forwarder.openSession(rights);
    return (command, signal?: AbortSignal) =>
      new Promise((resolve) =>
        session.execute(
          JSON.parse(JSON.stringify(command)),
          (reply) => resolve(JSON.parse(String(encodeReply(reply)))),
          signal,
        ),
      );
  }
  return { owner, connect, send: connect(), names: { another: name, this: localName } };
}

describe.each(['another', 'this'])('when %s node is the owner', (which) => {
  test('an aborted wait leaves the queue at once, and is never granted', async () => {
    const { owner, send, names } = await start();
    const name = names[which];
    await send(create(name));
    const { token } = (await send({ op: 'lock', name, leaseMs: 600_000 })).result;
    const waiting = { op: 'lock', name, waitMs: 600_000, idempotencyKey: 'key' };
    const caller = new AbortController();
    const waiter = send(waiting, caller.signal);
    await expectFigure(owner, 'lockWaiters', 1);
    caller.abort();
    expect(await waiter).toEqual(failure('locked'));
    await send({ op: 'unlock', name, lockToken: token });

    expect(await send(waiting, caller.signal)).toEqual(failure('locked'));
    expect((await send({ op: 'describe', name })).result.locked).toBe(false);
  });

  test.each(['another', 'this'])(
    'a renewal passes a long write to %s node, and later commands follow it',
    async (writtenAt) => {
      const { send, names } = await start();
      const [name, written] = [names[which], names[writtenAt]];
      const source = `${written}:source`;
      const values = Array.from({ length: 200_000 }, (_, at) => at);
      for (const command of [
        create(name),
        create(written),
        create(source),
        { op: 'putAll', name: source, key: 'k', values },
      ])
        await send(command);
      const { token: lockToken } = (await send({ op: 'lock', name, leaseMs: 600_000 })).result;

      const answered = [];
      const commands = [
        { op: 'putAll', name: written, from: source, lockToken: written === name ? lockToken : undefined },
        { op: 'renew', name, lockToken, leaseMs: 600_000 },
        { op: 'unlock', name, lockToken },
      ];
      await Promise.all(
        commands.map(async (command) => answered.push((await send(command)).error ?? command.op)),
      );
      expect(answered).toEqual(['renew', 'putAll', 'unlock']);
    },
  );
});

test("a token that fills its share of an owner's memory for keys leaves room for another", async () => {
  const { connect, send, names } = await start({ maxIdempotencyBytes: 200_000 });
  const name = names.another;
  await send(create(name));
  const [greedy, modest] = ['greedy', 'modest'].map((id) => connect({ id, role: 'write', names: ['*'] }));
  let keys = 0;
  const keyed = () => ({ ...put(name, 'k', 1), idempotencyKey: `${keys++}`.padEnd(100, '.') });
  await eventually(async () =>
    expect(await Promise.all(Array.from({ length: 500 }, () => greedy(keyed())))).toContainEqual(
      failure('overloaded'),
    ),
  );
  expect(await modest(keyed())).toMatchObject({ result: false });
});

test.each(['forwarded whole', 'split between two nodes'])(
  'a pipeline that is %s gives no remembered reply to a token that could not have got it',
  async (how) => {
    const { connect, send, names } = await start();
    const [open, secret, other] = [`${names.another}:open`, `${names.another}:secret`, names.this];
    for (const name of [open, secret, other]) {
      await send(create(name, 'Table'));
      await send({ op: 'put', name, row: 'r', column: 'c', value: `value of ${name}` });
    }
    const remove = (name) => ({ op: 'remove', name, row: 'r', column: 'c' });
    const tail = how === 'forwarded whole' ? [] : [remove(other)];
    const pipeline = (commands) => ({
      op: 'pipeline',
      commands: [...commands, ...tail],
      idempotencyKey: 'key',
      sequence: 1,
    });
    const commands = [open, open, secret, open].map(remove);
    const first = await connect({ id: 'wide', role: 'write', names: ['*'] })(pipeline(commands));
    expect(JSON.stringify(first)).toContain(`value of ${secret}`);

    const narrow = connect({ id: 'narrow', role: 'write', names: [open] });
    for (const repeat of [
      commands,
      commands.with(1, null),
      commands.with(1, { op: 'remove' }),
      commands.with(2, remove(open)),
      commands.toSpliced(1, 1),
    ]) {
      const text = JSON.stringify(await narrow(pipeline(repeat)));
      for (const hidden of [secret, other]) expect(text).not.toContain(`value of ${hidden}`);
    }
  },
);
