import { beforeEach, describe, expect, test } from 'vitest';
import { openEvents } from '../support/event-stream.js';
import { type callerOf, eventually, type Loose } from '../support/server.js';
import { openSocket } from '../support/socket.js';
import { copyAfter, create, expectFigure, failure, put, subscribe } from './support.js';

type Caller = ReturnType<typeof callerOf>;

/** Live views through the server that `start` gives. `relays` is how many subscriptions it adds to a watched view. */
export function describeLiveViews(start: (limits: object) => Promise<Caller>, relays = 0) {
  let server: Caller;
  const ofKey = { op: 'get', key: 'k' };
  const bigValue = (at: number) => String(at).padEnd(100_000, '.');

  beforeEach(async () => {
    server = await start({ maxQueueBytes: '256kb' });
    await server.run(create('m'));
  });

  /** Writes far more than the socket's buffers and the queue can hold. */
  async function flood() {
    for (let at = 0; at < 200; at++) await server.run(put('m', 'k', bigValue(at)));
    return (await server.send({ op: 'size', name: 'm' })).revision;
  }

  async function positionAfterPut(value: unknown) {
    await server.run(put('m', 'k', value));
    const client = await openSocket(server.url);
    await client.send(subscribe(1, 'm', ofKey));
    const { history, revision } = await client.next();
    return { history, revision };
  }

  async function resume(since: object) {
    const client = await openSocket(server.url);
    await client.send(subscribe(1, 'm', ofKey, since));
    return client;
  }

  describe('of a query', () => {
    const sum = { collect: { sum: '' }, allowAbsent: true };

    test('a socket and a stream follow it from before its structure exists until it fails', async () => {
      const client = await openSocket(server.url);
      await client.send({ ...subscribe(1, 'm:later', ofKey), ...sum });
      const fields = `collect=${encodeURIComponent('{"sum":""}')}&allowAbsent=true`;
      const stream = await openEvents(`${server.url}/v1/structures/m:later/keys/k?watch=true&${fields}`);
      const expectBoth = async (message: object) => {
        expect(await client.next(({ sub }) => sub === 1)).toMatchObject(message);
        expect((await stream.next()).data).toMatchObject(message);
      };
      await expectBoth({ type: 'snapshot', revision: 0, items: [] });
      await server.run(create('m:later', 'ListMultimap'));
      await expectBoth({ type: 'snapshot', items: [0] });
      await server.run(put('m:later', 'k', 1e308));
      await expectBoth({ changes: [{ type: 'update', old: 0, item: 1e308 }] });
      await server.run(put('m:later', 'k', 1e308));
      await expectBoth({ type: 'end', reason: 'failed', error: { code: 'invalid_argument' } });
    });

    test('two that differ only in their collector are kept apart, and each resumes', async () => {
      const client = await openSocket(server.url);
      const ask = (id: number, collect: unknown, since?: object) =>
        client.send({ ...subscribe(id, 'm', ofKey, since), collect });
      await Promise.all([ask(1, 'size'), ask(2, { max: '' })]);
      const { history, revision } = await client.next(({ sub }) => sub === 1);
      await server.run(put('m', 'k', 7));
      await ask(3, { max: '' }, { history, revision });
      const change = (id: number) => client.next(({ sub, type }) => sub === id && type === 'change');
      for (const [at, item] of [1, 7, 7].entries())
        expect((await change(at + 1)).changes).toMatchObject([{ item }]);
    });

    test("a stream shows a cell's value", async () => {
      await server.run(create('t', 'Table'));
      const stream = await openEvents(`${server.url}/v1/structures/t/rows/r/columns/c?watch=true`);
      expect((await stream.next()).data.items).toEqual([null]);
      await server.run({ op: 'put', name: 't', row: 'r', column: 'c', value: 1 });
      expect((await stream.next()).data.changes).toEqual([{ type: 'update', old: null, item: 1 }]);
    });
  });

  describe('over a WebSocket', () => {
    test('the reply comes first, then a snapshot, changes and the end', async () => {
      const client = await openSocket(server.url);
      client.socket.send(
        JSON.stringify([subscribe('é', 'm', ofKey), put('m', 'k', 1), { op: 'drop', name: 'm' }]),
      );
      await client.next(({ type }) => type === 'end');
      const own = client.frames.flat().filter(({ id, sub }) => id === 'é' || sub === 'é');
      expect(own[0]).toMatchObject({ id: 'é', result: true });
      expect(own[1]).toMatchObject({ type: 'snapshot', first: true, last: true });
      expect(copyAfter(own)).toEqual([1]);
      expect(own.at(-1)).toEqual({ sub: 'é', type: 'end', reason: 'dropped' });
    });

    test('packed changes unpack to the messages that a plain subscriber gets', async () => {
      const [plain, packed, both] = await Promise.all([1, 2, 3].map(() => openSocket(server.url)));
      const packing = (id: number) => ({ ...subscribe(id, 'm', ofKey), packed: true });
      await plain.send(subscribe(1, 'm', ofKey));
      await packed.send(packing(1));
      await Promise.all([both.send(packing(1)), both.send(packing(2))]);
      const values = [1, ']}', { more: [2] }, 2n ** 60n, 'é', null, ...Array(40).keys(), 'x'.repeat(140_000)];
      for (const { next } of [plain, packed, both]) await next(({ sub, last }) => sub === 1 && last);
      await both.next(({ sub, last }) => sub === 2 && last);
      await packed.send({ op: 'pipeline', commands: values.map((value) => put('m', 'k', value)) });
      await server.run({ op: 'drop', name: 'm' });
      const unpacked = async ({ next, frames }: typeof plain, id: number) => {
        await next(({ sub, type }) => sub === id && type === 'end');
        const changes = frames.flat().filter(({ sub, type }) => sub === id && type === 'change');
        return changes.flatMap(({ revision, changes, more = [] }) => [revision, changes, ...more]);
      };
      const expected = await unpacked(plain, 1);
      expect(expected).toHaveLength(2 * new Set(values).size);
      for (const [client, id] of [
        [packed, 1],
        [both, 1],
        [both, 2],
      ] as const)
        expect(await unpacked(client, id)).toEqual(expected);
      expect([plain, packed].map(({ frames }) => frames.flat().some(({ more }) => more))).toEqual([
        false,
        true,
      ]);
    });

    test('an id is taken while its subscription lives, and no longer', async () => {
      const client = await openSocket(server.url);
      expect(await client.send(subscribe(1, 'gone'))).toMatchObject(failure('not_found'));
      expect(await client.send(subscribe(1, 'm'))).toMatchObject({ result: true });
      expect(await client.send(subscribe(1, 'm'))).toMatchObject(failure('conflict', 'id 1'));
      expect(await client.send(subscribe('1', 'm'))).toMatchObject({ result: true });
      expect(await client.send({ op: 'unsubscribe', sub: 1 })).toMatchObject({ result: true });
      expect(await client.send({ op: 'unsubscribe', sub: 1 })).toMatchObject({ result: false });
      expect(await client.send({ op: 'unsubscribe' })).toMatchObject(failure('invalid_argument', 'sub'));
      await server.send([{ op: 'drop', name: 'm' }, create('m')]);
      await client.next(({ type }) => type === 'end');
      expect(await client.send(subscribe('1', 'm'))).toMatchObject({ result: true });
      client.socket.send(JSON.stringify(subscribe(undefined, 'm')));
      expect(await client.next(({ error }) => error)).toEqual(failure('invalid_argument', 'id'));
    });

    test('no message follows the reply to unsubscribe', async () => {
      const client = await openSocket(server.url);
      const stop = { id: 'stop', op: 'unsubscribe', sub: 1 };
      client.socket.send(
        JSON.stringify([put('m', 'k', 0), subscribe(1, 'm'), put('m', 'k', 1), stop, put('m', 'k', 2)]),
      );
      await client.send(put('m', 'k', 3));
      await client.send({ op: 'ping' });
      const all = client.frames.flat();
      const after = all.slice(all.findIndex(({ id }) => id === 'stop'));
      expect(after[0]).toMatchObject({ result: true });
      expect(after.filter((message) => 'sub' in message)).toEqual([]);
      expect(all).toContainEqual(expect.objectContaining({ id: 1, result: true }));
      await expectFigure(server, 'subscriptions', 0);
    });

    test('64 subscribes sent at once on open all work', async () => {
      const client = await openSocket(server.url);
      const keys = Array.from({ length: 64 }, (_, key) => key);
      await Promise.all(keys.map((key) => client.send(subscribe(key, 'm', { op: 'get', key }))));
      await server.send(keys.map((key) => put('m', key, -key - 1)));
      await eventually(() => {
        const copies = keys.map((key) => copyAfter(client.messages.filter(({ sub }) => sub === key)));
        expect(copies).toEqual(keys.map((key) => [-key - 1]));
      });
    });

    test('200 sockets cut during writes leave no subscription behind', async () => {
      const clients = await Promise.all(Array.from({ length: 200 }, () => openSocket(server.url)));
      await Promise.all(clients.map((client) => client.send(subscribe(1, 'm'))));
      await expectFigure(server, 'subscriptions', 200 + relays);
      for (const [at, { socket }] of clients.entries()) {
        socket.send(JSON.stringify([put('m', at, at), subscribe(2, 'm', ofKey)]));
        const written = server.run(put('m', 'k', at));
        socket.terminate();
        if (at % 20 === 0) await written;
      }
      await expectFigure(server, 'subscriptions', 0);
      await eventually(async () => expect(await server.run({ op: 'count', name: 'm', key: 'k' })).toBe(200));
      await expectFigure(server, 'subscriptions', 0);
    });

    test('a resume gets just the missed changes', async () => {
      const since = await positionAfterPut(1);
      await server.run(put('m', 'k', 2));
      const client = await resume(since);
      expect(await client.next()).toMatchObject({ type: 'change', changes: [{ type: 'add', item: 2 }] });
      expect(await client.next()).toMatchObject({ type: 'progress', revision: since.revision + 1 });
    });

    test('a resume after a drop and re-create gets a snapshot', async () => {
      const since = await positionAfterPut(1);
      await server.send([{ op: 'drop', name: 'm' }, create('m'), put('m', 'k', 'new')]);
      expect(await (await resume(since)).next()).toMatchObject({ type: 'snapshot', items: ['new'] });
    });

    test('a stalled reader holds up no writer, and catches up by a snapshot larger than its queue', async () => {
      const client = await openSocket(server.url);
      await client.send(subscribe(1, 'm', ofKey));
      await client.next();
      client.socket.pause();
      const revision = await flood();
      client.socket.resume();
      await eventually(() =>
        expect(client.messages.at(-1)).toMatchObject({ type: 'snapshot', last: true, revision }),
      );
      expect(client.messages.filter(({ type }) => type === 'change').length).toBeLessThan(200);
      expect(copyAfter(client.messages).map((item) => Number.parseInt(item as string, 10))).toEqual([
        ...Array(200).keys(),
      ]);
    });
  });

  describe('as server-sent events', () => {
    const watch = (path = '/m/keys/k?watch=true', headers = {}) =>
      openEvents(`${server.url}/v1/structures${path}`, headers);

    test('each whole state has an id, and the stream closes after the end', async () => {
      const stream = await watch();
      expect(stream.response.headers['content-type']).toBe('text/event-stream');
      const snapshot = await stream.next();
      const { history, revision } = snapshot.data;
      expect(snapshot).toEqual({
        id: `${history}:${revision}`,
        data: { type: 'snapshot', history, revision, items: [], first: true, last: true },
      });
      await server.run(put('m', 'k', 'two\n\nlines'));
      expect(await stream.next()).toEqual({
        id: `${history}:${revision + 1}`,
        data: {
          type: 'change',
          revision: revision + 1,
          changes: [expect.objectContaining({ item: 'two\n\nlines' })],
        },
      });
      await server.run({ op: 'drop', name: 'm' });
      await stream.closed;
      expect(stream.events.map(({ data }) => data)).toEqual([{ type: 'end', reason: 'dropped' }]);
    });

    test('Last-Event-ID resumes, and one that is not ours gets a snapshot', async () => {
      const first = await watch();
      const { id } = await first.next();
      first.close();
      await expectFigure(server, 'subscriptions', 0);
      await server.run(put('m', 'k', 1));
      const resumed = await watch(undefined, { 'last-event-id': id });
      expect((await resumed.next()).data).toMatchObject({ type: 'change', changes: [{ item: 1 }] });
      for (const stray of ['nonsense', 'other:1']) {
        const fresh = await watch(undefined, { 'last-event-id': stray });
        expect((await fresh.next()).data).toMatchObject({ type: 'snapshot', items: [1] });
      }
    });

    test('the view takes its fields and steps from the query string', async () => {
      await server.send([
        create('t', 'TreeTable'),
        {
          op: 'putAll',
          name: 't',
          cells: [
            ['a', 'x', 1],
            ['b', 'x', 2],
          ],
        },
      ]);
      const stream = await watch(
        '/t/rows/x?watch=true&transposed=true&range={"gt":"a"}&steps=[{"transform":"/1"}]',
      );
      expect((await stream.next()).data.items).toEqual([2]);
    });

    test('a view that cannot be watched gets an ordinary error', async () => {
      const answerTo = (path: string) => server.request('GET', `/v1/structures${path}`);
      expect(await answerTo('/gone/keys?watch=true')).toMatchObject({
        status: 404,
        body: failure('not_found'),
      });
      expect((await answerTo('/m/rows?watch=true')).body).toEqual(failure('wrong_kind'));
      expect((await answerTo('/m/keys?watch=true&limit=1')).body).toEqual(
        failure('invalid_argument', 'limit'),
      );
    });

    test('HEAD ends at once', async () => {
      expect((await server.request('HEAD', '/v1/structures/m/keys?watch=true')).status).toBe(200);
      await expectFigure(server, 'subscriptions', 0);
    });

    test('a stalled reader catches up by a snapshot, with no id to resume from while it is in part', async () => {
      const stream = await watch();
      await stream.next();
      stream.response.pause();
      const revision = await flood();
      stream.response.resume();
      await eventually(() => expect(stream.events.at(-1)?.data).toMatchObject({ last: true, revision }));
      const ids = stream.events.filter(({ data }) => data.type === 'snapshot').map(({ id }) => id);
      expect([ids[0], ids.at(-1)]).toEqual(['', expect.stringMatching(`:${revision}$`)]);
      expect(ids.slice(1, -1).filter((id) => id !== undefined)).toEqual([]);
      expect(copyAfter(stream.events.map(({ data }): Loose => data)).length).toBe(200);
    });
  });
}
