import { createGunzip, gzipSync } from 'node:zlib';
import Fastify from 'fastify';
import { describe, expect, test } from 'vitest';
import { manymapPlugin } from '../../../src/index.js';
import { callerOf, cleanUp } from '../../support/server.js';
import { placements, startPlaced } from '../placements.js';
import { create, failure } from '../support.js';

const gzip = { 'Content-Encoding': 'gzip' };
const bodies = [
  ['/v1/commands', '{"op":"put","name":"m","key":"k","value":"é"}'],
  ['/v1/commands', '[{"op":"put","name":"m","key":"k","value":"é"}]'],
  ['/v1/structures/m/keys/k', '"é"'],
  ['/v1/structures/m/import?format=jsonl', '["k","é"]\n'],
];
const values = { op: 'get', name: 'm', key: 'k' };

describe.each(placements)('%s', (placement) => {
  async function start() {
    const server = await startPlaced(placement, {
      limits: { maxRequestBytes: '1mb', maxImportBytes: '1mb' },
    });
    await server.run(create('m', 'ListMultimap'));
    return server;
  }

  test.each(bodies)('%s unpacks gzip', async (path, text) => {
    const { ask, run } = await start();
    for (const coding of ['gzip', 'X-GZIP', 'identity, gzip']) {
      expect((await ask(`POST ${path}`, { 'Content-Encoding': coding }, gzipSync(text))).status).toBe(200);
    }
    await ask(`POST ${path}`, { 'Content-Encoding': 'identity' }, Buffer.from(text));
    expect(await run(values)).toEqual(Array(4).fill('é'));
  });

  test.each(bodies)('%s refuses other codings, broken gzip and too much', async (path, text) => {
    const { ask, run } = await start();
    for (const coding of ['br', 'deflate', 'gzip, gzip']) {
      expect(await ask(`POST ${path}`, { 'Content-Encoding': coding }, Buffer.from(text))).toMatchObject({
        status: 415,
        head: expect.stringContaining('accept-encoding: gzip'),
        body: failure('invalid_argument', coding),
      });
    }
    for (const broken of [Buffer.from(text), gzipSync(text).subarray(0, -4)]) {
      expect((await ask(`POST ${path}`, gzip, broken)).body).toEqual(failure('invalid_argument', 'gzip'));
    }
    const huge = gzipSync(text.padEnd(8 << 20, '\n'));
    const hollow = Buffer.concat(Array(60_000).fill(gzipSync('')));
    for (const body of [huge, hollow]) {
      expect((await ask(`POST ${path}`, gzip, body)).body).toEqual(failure('too_large', 'Bytes'));
    }
    expect(await run(values)).toEqual([]);
  });
});

test('a body that the application has unpacked is not unpacked again', async () => {
  const app = Fastify();
  cleanUp(() => app.close());
  app.addHook('preParsing', async ({ headers }, _reply, payload) => {
    if (headers['content-encoding'] !== 'gzip') return payload;
    const receivedEncodedLength = Number(headers['content-length']);
    return payload.pipe(Object.assign(createGunzip(), { receivedEncodedLength }));
  });
  await app.register(manymapPlugin, { memory: true });
  const { request, run } = callerOf(await app.listen({ port: 0, host: '127.0.0.1' }));
  await run(create('m', 'ListMultimap'));
  for (const [path, text] of bodies) await request('POST', path, gzipSync(text), gzip);
  expect(await run(values)).toEqual(Array(4).fill('é'));
});
