import { beforeAll, describe, expect, test } from 'vitest';
import type { Grant } from '../../../src/index.js';
import { openSocket } from '../../support/socket.js';
import { create, failure, put, subscribe } from '../support.js';
import { startSigned } from './users.js';

let server: Awaited<ReturnType<typeof startSigned>>;
beforeAll(async () => {
  server = await startSigned();
});

let count = 0;
/** A new structure, and how commands on it end for a user with these grants. */
async function start(kind: string, grants: Grant[], options?: object) {
  const name = `s${++count}`;
  await server.run(create(name, kind, options));
  const user = await server.user('ann', grants);
  const codesOf = async (...commands: object[]) =>
    (await user.send(commands.map((command) => ({ name, ...command })))).map(
      ({ error }) => error?.code ?? 'ok',
    );
  const run = (command: object) => server.run({ name, ...command });
  return { name, user, codesOf, run };
}

const allForbidden = (length: number) => Array.from({ length }, () => 'forbidden');

describe('the edit role', () => {
  test('changes contents and nothing else', async () => {
    const { name, user, codesOf, run } = await start('HashMultimap', [{ role: 'edit' }]);
    const view = { op: 'entries' };
    expect(
      await codesOf({ op: 'put', key: 1, value: 1 }, { op: 'query', view }, { op: 'equals', other: name }),
    ).toEqual(['ok', 'ok', 'ok']);
    const { token: lockToken } = await run({ op: 'lock' });
    const refused = [
      { op: 'create', kind: 'HashMultimap' },
      { op: 'drop' },
      { op: 'copy', to: 'copied' },
      { op: 'clear' },
      { op: 'putAll', from: name },
      { op: 'query', view, collect: { into: { name: 'built', kind: 'HashMultimap' } } },
      { op: 'lock' },
      { op: 'renew', lockToken },
      { op: 'unlock', lockToken },
      { op: 'unlock', force: true },
      { op: 'put', key: 1, value: 2, lockToken },
      { op: 'size', lockToken },
      { op: 'batch', name: undefined, commands: [{ ...put(name, 1, 2), lockToken }] },
    ];
    expect(await codesOf(...refused)).toEqual(allForbidden(refused.length));
    const headers = { 'manymap-lock-token': `${lockToken}` };
    expect((await user.request('POST', `/v1/structures/${name}/keys/1`, 2, headers)).status).toBe(403);
    expect(await codesOf({ op: 'put', key: 1, value: 2 })).toEqual(['locked']);
    expect(await run(view)).toEqual([[1, 1]]);
  });

  test('can use from only to read', async () => {
    const { name, codesOf } = await start('RangeSet', [{ role: 'edit' }]);
    expect(await codesOf({ op: 'addAll', from: name }, { op: 'enclosesAll', from: name })).toEqual([
      'forbidden',
      'ok',
    ]);
  });
});

describe('several grants', () => {
  test('one must allow all that a command does to a structure, but each command of a batch has its own', async () => {
    const grants: Grant[] = [{ role: 'edit', keys: ['a'] }, { role: 'edit', keys: ['b'] }, { role: 'read' }];
    const { name, codesOf } = await start('ListMultimap', grants);
    const both = {
      op: 'batch',
      name: undefined,
      commands: [put(name, 'a', 1), put(name, 'b', 1), { op: 'size', name }],
    };
    expect(await codesOf(both)).toEqual(['ok']);
    const refused = [
      {
        op: 'putAll',
        entries: [
          ['a', 1],
          ['b', 1],
        ],
      },
      { op: 'pop', key: 'a', toKey: 'b' },
      put(name, 'c', 1),
    ];
    expect(await codesOf(...refused)).toEqual(allForbidden(3));
  });

  test('a source needs only read, but all of it', async () => {
    await server.send([create('whole'), create('partly'), create('written')]);
    const user = await server.user('ann', [
      { role: 'write', names: ['written*'] },
      { role: 'read', names: ['whole'] },
      { role: 'edit', names: ['partly'], keys: ['a'] },
    ]);
    const using = (name: string) => [
      { op: 'putAll', name: 'written', from: name },
      { op: 'copy', name, to: `written.${name}` },
      { op: 'equals', name: 'written', other: name },
    ];
    for (const command of using('whole')) await user.run(command);
    expect(await user.send(using('partly'))).toEqual(allForbidden(3).map((code) => failure(code)));
    expect(await user.send({ op: 'putAll', name: 'whole', from: 'written' })).toEqual(failure('forbidden'));
  });

  test('every view of a query is checked, however deep its steps lie', async () => {
    const { name, user } = await start('ListMultimap', [{ role: 'read', names: ['s*'], keys: ['a'] }]);
    await server.run(create('unnamed', 'ListMultimap'));
    const own = { name, view: { op: 'get', key: 'a' } };
    const socket = await openSocket(server.url, { token: user.token });
    for (const step of ['append', 'intersect', 'except']) {
      for (const source of [own, { name, view: { op: 'get', key: 'b' } }, { ...own, name: 'unnamed' }]) {
        const steps = [{ [step]: { ...own, steps: [{ [step]: { ...own, steps: [{ [step]: source }] } }] } }];
        for (const op of ['query', 'subscribe']) {
          const { error } = await socket.send({ op, ...own, steps });
          expect(error?.code, `${op} ${step} ${JSON.stringify(source)}`).toBe(
            source === own ? undefined : 'forbidden',
          );
        }
      }
    }
  });
});

describe('a narrowed grant', () => {
  const narrowed: Grant[] = [
    { role: 'edit', keys: ['*'] },
    { role: 'edit', value: { ne: null } },
  ];

  test.each([{ keyEquivalence: 'caseInsensitive' }, { valueEquivalence: { path: '' } }])(
    'covers no structure with %j',
    async (options) => {
      const { name, user, codesOf } = await start('HashMultimap', narrowed, options);
      expect(await codesOf({ op: 'get', key: 'a' }, put(name, 'a', 1), { op: 'describe' })).toEqual(
        allForbidden(3),
      );
      expect(await user.run({ op: 'list', prefix: name })).toEqual([]);
    },
  );

  test.each([
    ['ListMultimap', 'entries', []],
    ['Table', 'cells', ['column']],
  ])('is held to every item of a long list for a %s', async (kind, field, between) => {
    const { name, user, run } = await start(kind, [{ role: 'edit', keys: ['a'], value: { lt: 1000 } }]);
    const own = Array.from({ length: 999 }, (_, at) => ['a', ...between, at]);
    const putAll = (last: unknown[]) => user.send({ op: 'putAll', name, [field]: [...own, last] });
    expect(await putAll(['b', ...between, 1])).toEqual(failure('forbidden', 'keys'));
    expect(await putAll(['a', ...between, 1000])).toEqual(failure('forbidden', 'values'));
    expect(await run({ op: 'size' })).toBe(0);
    expect(await putAll(own[0])).toMatchObject({ result: true });
  });

  test('covers no range set', async () => {
    const { codesOf } = await start('RangeSet', narrowed);
    expect(await codesOf({ op: 'add', range: {} }, { op: 'remove', range: {} }, { op: 'asRanges' })).toEqual(
      allForbidden(3),
    );
  });

  test('that waits for an absent structure ends if that is made to ignore case', async () => {
    const { token } = await server.user('ann', [{ role: 'read', keys: ['Ann'] }]);
    const socket = await openSocket(server.url, { token });
    await socket.send({ ...subscribe(1, 'later', { op: 'get', key: 'Ann' }), allowAbsent: true });
    expect(await socket.next()).toMatchObject({ type: 'snapshot', revision: 0 });
    await server.send([
      create('later', 'ListMultimap', { keyEquivalence: 'caseInsensitive' }),
      put('later', 'ann', 1),
    ]);
    expect(await socket.next()).toMatchObject({ type: 'end', reason: 'forbidden' });
    await socket.send({ op: 'ping' });
    expect(socket.messages).toEqual([]);
  });

  test('with keys is told no sizes, unless another grant shows them', async () => {
    const { name, user } = await start('Table', [{ role: 'read', keys: ['a'] }]);
    const wider = await server.user('bob', [
      { role: 'read', keys: ['a'] },
      { role: 'edit', value: { eq: 1 } },
    ]);
    const asked = [
      { op: 'describe', name },
      { op: 'list', prefix: name },
    ];
    const { size, bytes, ...rest } = await server.run(asked[0]);
    for (const [caller, seen] of [
      [user, rest],
      [wider, { ...rest, size, bytes }],
    ])
      expect((await caller.send(asked)).map(({ result }) => result)).toEqual([seen, [seen]]);
  });
});

describe('a grant with a value', () => {
  const [mine, theirs] = [{ by: 'ann' }, { by: 'bob' }];
  const byAnn: Grant[] = [{ role: 'edit', value: { path: '/by', eq: 'ann' } }];

  test('covers what a write names, even if that would change nothing, and every read', async () => {
    const { codesOf } = await start('HashMultimap', byAnn);
    expect(
      await codesOf(
        { op: 'remove', key: 1, value: theirs },
        { op: 'containsValue', value: theirs },
        { op: 'entries' },
      ),
    ).toEqual(['forbidden', 'ok', 'ok']);
  });

  test('covers a value before and after a merge', async () => {
    const { codesOf, run } = await start('Table', [{ role: 'edit', value: { gte: 0, lte: 10 } }]);
    await run({ op: 'put', row: 'r', column: 'high', value: 11 });
    const merge = (column: string, value: number, how = 'sum') => ({
      op: 'put',
      row: 'r',
      column,
      value,
      merge: how,
    });
    expect(await codesOf(merge('c', 6), merge('c', 4))).toEqual(['ok', 'ok']);
    expect(
      await codesOf(merge('c', 1), merge('c', -1), merge('high', 1, 'min'), merge('high', 1, 'max')),
    ).toEqual(allForbidden(4));
    expect(await run({ op: 'row', row: 'r' })).toEqual([
      ['high', 11],
      ['c', 10],
    ]);
  });

  test('lets maxValues push out the values of others', async () => {
    const { codesOf, run } = await start('ListMultimap', byAnn, { maxValues: 2 });
    await run({ op: 'putAll', key: 'room', values: [theirs, theirs] });
    await run({ op: 'put', key: 'draft', value: mine });
    expect(
      await codesOf({ op: 'put', key: 'room', value: mine }, { op: 'pop', key: 'draft', toKey: 'room' }),
    ).toEqual(['ok', 'ok']);
    expect(await run({ op: 'get', key: 'room' })).toEqual([mine, mine]);
  });

  test('needs one grant for all the values of a command', async () => {
    const { codesOf, run } = await start(
      'ListMultimap',
      [1, 2].map((eq) => ({ role: 'edit', value: { eq } })),
    );
    await run({
      op: 'putAll',
      entries: [
        ['both', 1],
        ['both', 2],
        ['one', 1],
        ['two', 2],
      ],
    });
    const commands = [
      { op: 'removeAll', key: 'both' },
      { op: 'setAt', key: 'one', index: 0, value: 2 },
      { op: 'removeAll', key: 'two' },
    ];
    expect(await codesOf(...commands)).toEqual(['forbidden', 'forbidden', 'ok']);
  });

  test('holds for the last value of a long write, and a refusal comes before a failed expect', async () => {
    const { codesOf, run } = await start('ListMultimap', byAnn);
    await run({ op: 'putAll', key: 'k', values: [...Array.from({ length: 100_000 }, () => mine), theirs] });
    expect(await codesOf({ op: 'removeAll', key: 'k', quiet: true, expect: { eq: 0 } })).toEqual([
      'forbidden',
    ]);
    expect(await run({ op: 'size' })).toBe(100_001);
  });

  test('lets a user book and cancel, but not cut back the booking of another', async () => {
    const { codesOf, run } = await start('RangeMap', byAnn);
    await run({ op: 'put', range: { gte: 0, lt: 10 }, value: theirs });
    const book = (gte: number, merge: string) => ({ op: 'put', range: { gte, lt: 20 }, value: mine, merge });
    const cancel = (gte: number) => ({ op: 'remove', range: { gte } });
    expect(
      await codesOf(book(5, 'replace'), book(5, 'error'), book(5, 'keep'), cancel(5), cancel(10)),
    ).toEqual(['forbidden', 'conflict', 'ok', 'forbidden', 'ok']);
    expect(await run({ op: 'entries' })).toEqual([[{ gte: 0, lt: 10 }, theirs]]);
  });

  test('is checked on the value that a waiting pop is served', async () => {
    const { name, user, run } = await start('ListMultimap', byAnn);
    const socket = await openSocket(server.url, { token: user.token });
    const waiting = socket.send({ op: 'pop', name, key: 'k', waitMs: 60_000 });
    await socket.send({ op: 'size', name });
    await run({ op: 'put', key: 'k', value: theirs });
    expect(await waiting).toMatchObject(failure('forbidden'));
    expect(await run({ op: 'get', key: 'k' })).toEqual([theirs]);
  });
});
