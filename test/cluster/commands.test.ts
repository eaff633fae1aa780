import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { compareJson } from '../../src/protocol/order.js';
import {
  create,
  expectFigure,
  failure,
  metric,
  put,
  settledCount,
  subscribe,
  tempFile,
} from '../server/support.js';
import { sql } from '../support/postgres.js';
import { callerOf, eventually, startTestServer } from '../support/server.js';
import { openSocket } from '../support/socket.js';
import { names, startNodes, usePostgres } from './support.js';

const shared = usePostgres();
const get = (name) => ({ op: 'get', name, key: 'k' });
const upTo = (count) => Array.from({ length: count }, (_, at) => at);

async function startWithLists(count = 2, options = {}) {
  const cluster = await startNodes(shared.postgres, count, options);
  await cluster.nodes[0].send(names.map((name) => create(name, 'ListMultimap')));
  return cluster;
}

describe('through a node that is not the owner', () => {
  const folder = new URL('../vectors/', import.meta.url);

  test.each(readdirSync(folder).filter((name) => name.endsWith('.jsonl')))(
    "%s gives Guava's answers, over WebSocket and then HTTP after a handover",
    async (file) => {
      // The structures of a file refer to each other, so they are put in one group.
      const text = readFileSync(new URL(file, folder), 'utf8').replace(/"(name|from|other|to)":"/g, '$&v:');
      const lines = text
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line));
      const commands = lines.map(({ command }) => command);
      const cluster = await startNodes(shared.postgres, 3);
      const socket = await openSocket((await cluster.nonOwnerOf('v')).url);
      const replies = await Promise.all(commands.slice(0, 350).map(socket.send));
      await cluster.remove(await cluster.ownerOf('v'));
      replies.push(...(await (await cluster.nonOwnerOf('v')).send(commands.slice(350))));
      for (const [at, { result, error, unordered }] of lines.entries()) {
        const arranged = (items) => (unordered ? items?.toSorted(compareJson) : items);
        const got = { result: arranged(replies[at].result), error: replies[at].error?.code };
        expect(got, `line ${at + 1}`).toEqual({ result: arranged(result), error });
      }
    },
  );

  test('odd values and bad commands get the very replies of a single server with --strict-groups', async () => {
    const putText = (value) => `{"op":"put","name":"m","key":"k","value":${value}}`;
    const deep = (levels) => '['.repeat(levels) + ']'.repeat(levels);
    const values = ['1e999', '[null,-1e999]', '18446744073709551615', '1e20', '9'.repeat(30), '"\\ud800"'];
    const texts = [
      ...[...values, '{"__proto__":null}', deep(64), deep(65), deep(50_000)].map(putText),
      ...[
        get('m'),
        7,
        {},
        { op: 'nonsense', name: 'm' },
        { op: 'get', name: 7 },
        { op: 'size', name: 'bad name' },
        { op: 'row', name: 'm', row: 1 },
        { op: 'ping', name: 'm' },
        { op: 'ping' },
        { op: 'list', limit: 0 },
        { op: 'snapshot', extra: 1 },
        { op: 'batch', commands: [] },
        { op: 'batch', commands: [put('m', 'k', 1), { op: 'getAt', name: 'm' }] },
        { op: 'batch', commands: [put('m', 'k', 1), put('other', 'k', 1)] },
        { op: 'copy', name: 'm', to: 'other' },
        { op: 'copy', name: 'm', to: 'm:copy' },
        { op: 'pipeline', commands: [7, put('m', 1, 1), {}, ...names.map(get), { ...get('m'), id: '],"' }] },
        { op: 'pipeline', commands: names.map(get), sequence: -1 },
        subscribe(1, 'm'),
      ].map((command) => JSON.stringify(command)),
    ];
    const repliesOf = async (server) => {
      await server.run(create('m'));
      const replies = [];
      for (const text of texts)
        replies.push((await server.request('POST', '/v1/commands', Buffer.from(text))).text);
      return replies;
    };
    const nonOwner = await (await startNodes(shared.postgres)).nonOwnerOf('m');
    const replies = await repliesOf(nonOwner);
    expect(replies).toEqual(await repliesOf(await startTestServer({ strictGroups: true })));
    expect(replies.filter((reply) => reply.includes('cross_group'))).toHaveLength(2);
  });

  test('a command at the size limit of a request is forwarded', async () => {
    const cluster = await startNodes(shared.postgres, 2, { limits: { maxRequestBytes: 2000 } });
    const nonOwner = await cluster.nonOwnerOf('m');
    await nonOwner.run(create('m'));
    expect(await nonOwner.run(put('m', 'k', 'x'.repeat(1950)))).toBe(true);
  });

  test('a cursor from one node goes on at any other', async () => {
    const { nodes } = await startWithLists(3);
    await nodes[0].run({ op: 'putAll', name: names[0], key: 'k', values: upTo(90) });
    const items = [];
    for (let page = {}, turn = 0; turn === 0 || page.cursor; turn++) {
      page = await nodes[turn % 3].send({ ...get(names[0]), limit: 10, cursor: page.cursor });
      items.push(...page.result);
      await nodes[0].run({ op: 'clear', name: names[0] });
    }
    expect(items).toEqual(upTo(90));
  });

  test('an import is streamed to the owner, whole or not at all, and can be exported again', async () => {
    const nonOwner = await (await startNodes(shared.postgres)).nonOwnerOf('m');
    const lines = upTo(30_000)
      .map((at) => `["key${at}",${at}]\n`)
      .join('');
    const load = (text) =>
      nonOwner.request('POST', '/v1/structures/m/import?format=jsonl&kind=HashMultimap', Buffer.from(text));
    expect((await load(`${lines}[1,\n`)).body).toEqual(failure('invalid_json', 'line 30001'));
    expect((await load(`${lines}[1,1e999]\n`)).body).toEqual(failure('invalid_argument', 'line 30001'));
    expect(await nonOwner.run({ op: 'list' })).toEqual([]);
    expect((await load(lines)).body.result).toMatchObject({ items: 30_000, size: 30_000 });
    expect((await nonOwner.request('GET', '/v1/structures/m/export?format=jsonl')).text).toBe(lines);
  });

  test("the caller's rights travel with its commands", async () => {
    const tokensFile = tempFile([{ token: 'limited', role: 'write', names: ['m:a*'] }]);
    const cluster = await startNodes(shared.postgres, 2, { token: 'admin', tokensFile });
    const nonOwner = await cluster.nonOwnerOf('m');
    await nonOwner.send([create('m:a'), create('m:b'), create('other')]);
    const limited = callerOf(nonOwner.url, 'limited');
    const commands = [put('m:a', 'k', 1), put('m:b', 'k', 1), put('other', 'k', 1)];
    const expected = [{ result: true }, failure('forbidden'), failure('forbidden')];
    expect(await limited.run({ op: 'pipeline', commands })).toMatchObject(expected);
    expect(await limited.run({ op: 'list' })).toMatchObject([{ name: 'm:a' }]);
    expect(await limited.send({ op: 'snapshot' })).toEqual(failure('forbidden'));
    await (await openSocket(nonOwner.url, { token: 'admin' })).send(subscribe(1, 'm:b'));
    const socket = await openSocket(nonOwner.url, { token: 'limited' });
    expect(await socket.send(subscribe(1, 'm:b'))).toMatchObject(failure('forbidden'));
  });
});

describe('order', () => {
  test("one socket's writes take effect in order across owners, while nodes join and leave", async () => {
    const cluster = await startWithLists(2);
    const [entry, leaver] = cluster.nodes;
    const socket = await openSocket(entry.url);
    let rounds = 0;
    let changing = true;
    const writing = (async () => {
      while (changing) {
        const burst = upTo(5).flatMap((at) => names.map((name) => socket.send(put(name, 'k', rounds + at))));
        expect((await Promise.all(burst)).filter(({ error }) => error)).toEqual([]);
        rounds += 5;
      }
    })();
    // Each round writes the lists first to last, so read last to first none may be shorter than the one before.
    const observing = (async () => {
      while (changing) {
        const sizes = [];
        for (const name of names.toReversed()) sizes.push(await entry.run({ op: 'size', name }));
        expect(sizes).toEqual(sizes.toSorted((left, right) => left - right));
      }
    })();
    const changes = cluster.grow().then(() => cluster.remove(leaver));
    await Promise.all([writing, observing, changes.finally(() => (changing = false))]);
    for (const name of names) expect(await entry.run(get(name))).toEqual(upTo(rounds));
  });

  test('a write to one shard does not overtake a long write to another on the same node', async () => {
    const [node] = (await startWithLists(1)).nodes;
    const [slow, quick] = names;
    await node.send([
      create(`${slow}:from`),
      { op: 'putAll', name: `${slow}:from`, key: 'k', values: upTo(200_000) },
    ]);
    const socket = await openSocket(node.url);
    const replies = [
      socket.send({ op: 'putAll', name: slow, from: `${slow}:from` }),
      socket.send(put(quick, 'k', 1)),
    ];
    while ((await node.run({ op: 'size', name: quick })) === 0);
    expect(await node.run({ op: 'size', name: slow })).toBe(200_000);
    await Promise.all(replies);
  });
});

describe('locks, keys and deadlines', () => {
  const [name] = names;
  const waiting = { op: 'lock', name, waitMs: 50_000 };

  test('a waiter holds up nothing, and leaves the queue when its client disconnects', async () => {
    const cluster = await startWithLists();
    const [owner, nonOwner] = [await cluster.ownerOf(name), await cluster.nonOwnerOf(name)];
    await owner.run({ op: 'lock', name });
    const socket = await openSocket(nonOwner.url);
    socket.send(waiting).catch(() => {});
    for (const other of names) expect(await socket.send(get(other))).toMatchObject({ result: [] });
    await expectFigure(owner, 'lockWaiters', 1);
    socket.socket.terminate();
    await expectFigure(owner, 'lockWaiters', 0);
  });

  test('they all move with their shard, waiters included', async () => {
    const cluster = await startWithLists();
    const [owner, nonOwner] = [await cluster.ownerOf(name), await cluster.nonOwnerOf(name)];
    const keyed = { ...put(name, 'k', 'once'), idempotencyKey: 'key' };
    const first = await nonOwner.send(keyed);
    await nonOwner.run({ ...put(name, 'k', 'brief'), ttlMs: 1500 });
    const { token } = await nonOwner.run({ op: 'lock', name, leaseMs: 600_000 });
    const waiter = nonOwner.run(waiting);
    await expectFigure(owner, 'lockWaiters', 1);

    await cluster.remove(owner);
    expect(await nonOwner.send(keyed)).toEqual(first);
    expect(await nonOwner.send(put(name, 'k', 'no token'))).toEqual(failure('locked'));
    await eventually(async () => expect(await nonOwner.run(get(name))).toEqual(['once']));
    await nonOwner.run({ op: 'unlock', name, lockToken: token });
    expect((await waiter).token).toBeGreaterThan(token);
  });
});

describe('commands that cover the cluster', () => {
  test('a pipeline across groups answers in order, and a repeat changes nothing', async () => {
    const { nodes } = await startWithLists(3);
    const commands = upTo(2).flatMap((round) => names.flatMap((name) => [put(name, 'k', round), get(name)]));
    const pipeline = { op: 'pipeline', commands, idempotencyKey: 'frame', sequence: 1 };
    const results = (await nodes[0].run(pipeline)).map(({ result }) => result);
    expect(results).toEqual([...names.flatMap(() => [true, [0]]), ...names.flatMap(() => [true, [0, 1]])]);
    await nodes[1].run(pipeline);
    for (const name of names) expect(await nodes[2].run(get(name))).toEqual([0, 1]);
    expect(await nodes[1].send({ ...pipeline, sequence: 0 })).toEqual(failure('conflict'));
  });

  test('list merges the shards by name, and any node takes its cursor', async () => {
    const { nodes } = await startNodes(shared.postgres, 3);
    const all = upTo(100)
      .map((at) => `s${at}`)
      .sort();
    await nodes[0].send([...all, 'other'].map((name) => create(name)));
    expect((await nodes[1].run({ op: 'list' })).map(({ name }) => name)).toEqual(['other', ...all]);
    const paged = [];
    for (let page = {}, turn = 0; turn === 0 || page.cursor; turn++) {
      page = await nodes[turn % 3].send({ op: 'list', prefix: 's', limit: 7, cursor: page.cursor });
      paged.push(...page.result.map(({ name }) => name));
    }
    expect(paged).toEqual(all);
    for (const node of nodes) expect(await metric(node, 'manymap_cursors')).toBe(0);
    expect(await nodes[0].send({ op: 'list', cursor: 'made up' })).toEqual(failure('cursor_expired'));
  });

  test('list keeps to the limit on replies, by refusing or by short pages', async () => {
    const [node] = (await startNodes(shared.postgres, 1, { limits: { maxReplyBytes: 1000 } })).nodes;
    const all = upTo(60)
      .map((at) => `s${at}`)
      .sort();
    await node.send(all.map((name) => create(name)));
    expect(await node.send({ op: 'list' })).toEqual(failure('too_large', 'maxReplyBytes'));
    const paged = [];
    for (let page = {}; paged.length === 0 || page.cursor; ) {
      page = await node.send({ op: 'list', limit: 100, cursor: page.cursor });
      expect(JSON.stringify(page.result).length).toBeLessThanOrEqual(1000);
      paged.push(...page.result.map(({ name }) => name));
    }
    expect(paged).toEqual(all);
  });

  test('snapshot trims the journal of every shard, and info adds up the nodes', async () => {
    const { nodes, store } = await startWithLists(2);
    expect(await nodes[1].run({ op: 'snapshot' })).toBe(true);
    expect(await sql(store, 'select from manymap.journal')).toEqual([]);
    await expectFigure(nodes[0], 'structures', names.length);
    const { cluster } = await nodes[0].run({ op: 'info' });
    expect(cluster).toMatchObject({
      node: nodes[0].url,
      shards: 6,
      nodes: [{ state: 'up' }, { state: 'up' }],
    });
  });
});

test('replies for a client that reads nothing are bounded', async () => {
  const cluster = await startNodes(shared.postgres, 2, { limits: { maxLinkBytes: '2mb' } });
  const nonOwner = await cluster.nonOwnerOf('m');
  await nonOwner.send([create('m'), put('m', 'k', 'x'.repeat(500_000))]);
  const socket = await openSocket(nonOwner.url);
  socket.socket.pause();
  socket.socket.send(JSON.stringify(upTo(200).map(() => get('m'))));
  const refused = () => metric(nonOwner, 'manymap_errors_total{code="overloaded"}');
  await eventually(async () => expect(await refused()).toBeGreaterThan(0));
  const started = await settledCount(nonOwner, 'get');
  expect(started - (await refused())).toBeLessThan(80);
  socket.socket.resume();
  await eventually(() => expect(socket.messages).toHaveLength(200));
  for (const refusal of socket.messages.filter(({ result }) => result === undefined))
    expect(refusal).toEqual(failure('overloaded', 'maxLinkBytes'));
  expect((await nonOwner.run(get('m')))[0]).toHaveLength(500_000);
});
