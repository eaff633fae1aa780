import { describe, expect, test } from 'vitest';
import { startTestServer } from '../../support/server.js';
import { placements, startPlaced } from '../placements.js';
import { create, failure, put } from '../support.js';

const root = '/v1/structures';
const absent = { 'If-None-Match': '*' };

describe.each(placements)('%s', (placement) => {
  /** `m` has the key `k`, and `t` the cell `r`, `c`. */
  async function start(options = {}) {
    const server = await startPlaced(placement, options);
    await server.send([
      create('m', 'ListMultimap'),
      put('m', 'k', null),
      create('t', 'Table'),
      { op: 'put', name: 't', row: 'r', column: 'c', value: [] },
    ]);
    return server;
  }

  test('a tag from other contents at the same revision never matches, but the revision does', async () => {
    const [before, after] = [await start(), await start()];
    const [old, present] = [await before.ask(`GET ${root}/m/keys`), await after.ask(`GET ${root}/m/keys`)];
    expect(old.body.revision).toBe(present.body.revision);
    for (const [line, body] of [
      [`POST ${root}/m/keys/k`, '1'],
      [`GET ${root}/m/keys`, ''],
      [`GET ${root}/m/export`, ''],
      [`POST ${root}/m/import`, '["k",1]\n["k",2]'],
      ['POST /v1/commands', '{"op":"clear","name":"m"}'],
    ]) {
      expect((await after.ask(line, { 'If-Match': old.etag }, body)).body).toEqual(
        failure('revision_mismatch', 'If-Match'),
      );
    }
    for (const spell of [(n: number) => `${n}`, (n: number) => `"${n}"`, (n: number) => `W/"${n}"`]) {
      const { revision } = await after.send({ op: 'size', name: 'm' });
      expect((await after.ask(`POST ${root}/m/keys/k`, { 'If-Match': spell(revision) }, '1')).status).toBe(
        200,
      );
    }
  });

  test('If-Match takes a list, and passes over what a proxy adds to a tag', async () => {
    const { ask } = await start();
    const write = async (spell: (tag: string) => string, line = `POST ${root}/m/keys/k`, body = '1') => {
      const { etag } = await ask(`GET ${root}/m`);
      return (await ask(line, { 'If-Match': spell(etag) }, body)).status;
    };
    const listed = (tag: string) => `"1", "a,b",, ${tag} ,"999"`;
    expect(await write(listed)).toBe(200);
    expect(await write(listed, `POST ${root}/m/import`, '["k",1]\n["k",2]')).toBe(200);
    expect(await write(listed, `GET ${root}/m/export`, '')).toBe(200);
    for (const coding of ['gzip', 'br', 'zstd']) {
      expect(await write((tag) => `W/${tag.slice(0, -1)}-${coding}"`)).toBe(200);
    }
    expect(await write((tag) => `"${Number.parseInt(tag.slice(1), 10)}-gzip"`)).toBe(200);
    for (const stale of ['"1", "999"', '"1-gzip"', '"a"', '""', '"9999999999999999"']) {
      expect(await write(() => stale)).toBe(412);
    }
    for (const malformed of ['a', '"1" "2"', '"1', '"1", *']) expect(await write(() => malformed)).toBe(400);
  });

  test("the tags of a copy are its target's", async () => {
    const { ask, send } = await start();
    await send([create('to', 'ListMultimap'), put('to', 1, 1), put('to', 1, 1), put('to', 1, 1)]);
    const tags = `"1", ${(await ask(`GET ${root}/to`)).etag}`;
    const copy = '{"op":"copy","name":"m","to":"to","replace":true}';
    expect((await ask('POST /v1/commands', { 'If-Match': tags }, copy)).status).toBe(200);
  });

  test.each([
    ['PUT', '/t/rows/r/columns/c', '/t/rows/r/columns/d', '1'],
    ['PUT', '/t/rows/c/columns/r?transposed=true', '/t/rows/r/columns/c?transposed=true', '1'],
    ['PUT', '/t/rows/r/columns/c?merge=max', '/t/rows/r/columns/d?merge=max', '1'],
    ['PUT', '/m/keys/k', '/m/keys/new', '[1]'],
    ['POST', '/m/keys/k', '/m/keys/new', '1'],
    ['PUT', '/t', '/new', '{"kind":"Table"}'],
    ['POST', '/m/import?kind=ListMultimap', '/new/import?kind=ListMultimap', '["k",1]\n["k",2]'],
  ])('If-None-Match: * refuses %s %s, and lets %s through once', async (method, taken, free, body) => {
    const { ask, send, run } = await start();
    const contents = () =>
      send([
        { op: 'cellSet', name: 't' },
        { op: 'entries', name: 'm' },
      ]);
    const before = await contents();
    const refusal = { status: 412, body: failure('revision_mismatch', 'If-None-Match') };
    expect(await ask(`${method} ${root}${taken}`, absent, body)).toMatchObject(refusal);
    expect(await contents()).toEqual(before);
    expect((await ask(`${method} ${root}${free}`, absent, body)).body).toHaveProperty('result');
    expect(await ask(`${method} ${root}${free}`, absent, body)).toMatchObject(refusal);
    expect((await run({ op: 'info' })).cursors).toBe(0);
  });

  test('of many who write under If-None-Match: * at once, exactly one gets each place', async () => {
    const { request } = await start({ memory: placement === 'plugin' });
    for (const [path, body] of [
      ['/m/keys/', [1]],
      ['/t/rows/r/columns/', 1],
    ]) {
      const answers = await Promise.all(
        Array.from({ length: 40 }, (_, at) => request('PUT', `${root}${path}${at % 10}`, body, absent)),
      );
      expect(answers.map(({ status }) => status).sort()).toEqual([
        ...Array(10).fill(200),
        ...Array(30).fill(412),
      ]);
    }
  });

  test('a repeat of a conditional write gets its first reply, and a reused key is still a conflict', async () => {
    const { ask } = await start();
    const keyed = { ...absent, 'Idempotency-Key': 'once' };
    const first = await ask(`PUT ${root}/t/rows/r/columns/d`, keyed, '1');
    expect((await ask(`PUT ${root}/t/rows/r/columns/d`, keyed, '1')).body).toEqual(first.body);
    expect((await ask(`PUT ${root}/t/rows/r/columns/d`, keyed, '2')).status).toBe(409);
  });

  test('If-None-Match with tags refuses a write at those revisions, and never a read', async () => {
    const { ask } = await start();
    const { etag, body } = await ask(`GET ${root}/m/keys`);
    const write = async (tags: string) =>
      (await ask(`POST ${root}/m/keys/k`, { 'If-None-Match': tags }, '1')).status;
    expect((await ask(`GET ${root}/m/keys`, { 'If-None-Match': etag })).body).toEqual(body);
    expect([await write(`"1", ${etag}`), await write(`${body.revision}`)]).toEqual([412, 412]);
    expect([await write('"1"'), await write('"999"')]).toEqual([200, 200]);
  });

  test('If-None-Match is never dropped from a write at /v1/commands', async () => {
    const { ask } = await start();
    const post = async (body: unknown) =>
      (await ask('POST /v1/commands', absent, JSON.stringify(body))).status;
    expect([await post(put('m', 1, 1)), await post([put('m', 1, 1)])]).toEqual([412, 400]);
    expect(await post({ op: 'batch', commands: [put('m', 1, 1)] })).toBe(400);
    expect([await post(create('new')), await post([{ op: 'ping' }])]).toEqual([200, 200]);
  });
});

test.each([
  ['POST', '/m/keys/k', 1],
  ['DELETE', '/m', undefined],
])('a repeat of %s %s under If-Match gets its first reply after a restart', async (method, path, body) => {
  const first = await startTestServer();
  await first.run(create('m', 'ListMultimap'));
  const etag = (await first.request('GET', `${root}/m`)).headers.get('etag') as string;
  const write = ({ request }, key: string) =>
    request(method, root + path, body, { 'if-match': etag, 'idempotency-key': key });
  const written = await write(first, 'once');
  await first.close();
  const second = await startTestServer({ dataDir: first.dataDir });
  expect(await write(second, 'once')).toMatchObject({ status: 200, body: written.body });
  expect((await write(second, 'other')).status).toBe(412);
});
