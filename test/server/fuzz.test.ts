import fc from 'fast-check';
import { beforeEach, expect, test } from 'vitest';
import { allCommands } from '../../src/commands/index.js';
import { kinds } from '../../src/kinds/registry.js';
import { errorStatus } from '../../src/protocol/errors.js';
import { restRoutes } from '../../src/server/rest/table.js';
import { openRaw, rawRequest, requestText } from '../support/raw-http.js';
import { type Loose, startTestServer, type TestServer } from '../support/server.js';
import { openSocket } from '../support/socket.js';
import { create, metric } from './support.js';

// For a long run: FUZZ_RUNS=50000 FUZZ_SEED=2 npx vitest run test/server/fuzz.test.ts
const runs = { numRuns: Number(process.env.FUZZ_RUNS ?? 400), seed: Number(process.env.FUZZ_SEED ?? 1) };
const timeout = 60_000 + runs.numRuns * 50;

const fieldNames = [
  ...new Set(
    allCommands.flatMap(({ declaration: { common, fields } }) => Object.keys({ ...common, ...fields })),
  ),
];
const name = fc.constantFrom(...kinds);
const value = fc.oneof(
  fc.jsonValue({ maxDepth: 2 }),
  name,
  fc.integer({ min: -1, max: 5 }),
  fc.constantFrom<unknown>(
    true,
    { op: 'entries' },
    { op: 'cellSet' },
    { gte: 1 },
    [[1, 2]],
    [[1, 2, 3]],
    'sum',
    2 ** 53,
  ),
);

/** A real op with most of its own fields, filled with anything. No lock is waited for, or held for long. */
const command = fc.constantFrom(...allCommands).chain(({ op, declaration }) => {
  const fields = Object.keys(declaration.fields).filter((field) => field !== 'waitMs' && field !== 'leaseMs');
  const own = fc.record(Object.fromEntries(fields.map((field) => [field, value])), {
    requiredKeys: fields.slice(0, 2),
  });
  const extra = fc.dictionary(
    fc.constantFrom('id', 'limit', 'cursor', 'ifRevision', 'idempotencyKey', '__proto__'),
    value,
    { maxKeys: 1 },
  );
  return fc.tuple(name, own, extra).map(([named, ...parts]) => ({
    op,
    name: named,
    ...parts[0],
    ...parts[1],
    ...(op === 'lock' && { leaseMs: 1 }),
  }));
});

/** Text as Latin-1, one character for each byte. */
function damaged(texts: fc.Arbitrary<string>) {
  const splice = fc.tuple(
    fc.nat(),
    fc.nat(3),
    fc.constantFrom('', '"', '\\', '[', '}', ',', '\xff', '\0', '%', '\r\n', '1e999', '9'.repeat(20)),
  );
  return fc.tuple(texts, fc.array(splice, { maxLength: 2 })).map(([text, splices]) =>
    splices.reduce((bytes, [place, cut, added]) => {
      const at = place % (bytes.length + 1);
      return bytes.slice(0, at) + added + bytes.slice(at + cut);
    }, Buffer.from(text).toString('latin1')),
  );
}

const payload = fc.oneof(
  command,
  fc.array(fc.oneof(command, value), { maxLength: 4 }),
  fc.array(command).map((commands) => ({ op: 'batch', commands })),
);
const body = fc.oneof(
  payload.map((each) => Buffer.from(JSON.stringify(each)).toString('latin1')),
  damaged(payload.map((each) => JSON.stringify(each))),
);

const encoded = fc.oneof(
  value.map((each) => encodeURIComponent(JSON.stringify(each))),
  fc.stringMatching(/^[!-~]{0,8}$/),
  fc.constantFrom('json', 'false', '%', '%c3', '%00', '..', '%2F'),
);
const parameter = fc
  .tuple(fc.constantFrom(...fieldNames, 'keys', 'watch', '__proto__', ''), encoded)
  .filter(([field, text]) => field !== 'watch' || text !== 'true');
const restLine = fc
  .tuple(fc.constantFrom(...restRoutes), name, encoded, fc.array(parameter, { maxLength: 2 }))
  .map(([{ method, path }, named, key, parameters]) => {
    const query = parameters.map((pair) => pair.join('=')).join('&');
    return `${method} /v1/structures${path.replace(':name', named).replace(/:\w+/g, () => key)}?${query}`;
  });
const headers = fc.dictionary(
  fc.constantFrom(
    'If-Match',
    'If-None-Match',
    'Manymap-Lock-Token',
    'Idempotency-Key',
    'Content-Type',
    'Origin',
    'Upgrade',
    'Authorization',
  ),
  encoded,
  { maxKeys: 1 },
);

let server: TestServer;
const createAll = () => server.send(kinds.map((kind) => create(kind, kind)));

beforeEach(async () => {
  server = await startTestServer({ memory: true, limits: { requestTimeoutMs: 60_000 } });
  await createAll();
});

function expectSound(reply: Loose) {
  if (reply.error === undefined) expect(reply).toHaveProperty('result');
  else
    expect(errorStatus[reply.error.code as keyof typeof errorStatus], reply.error.message).toBeLessThan(500);
}

async function expectSoundResponse(line: string, given: Record<string, string>, text: string) {
  const { status, body: answer } = await rawRequest(server.url, line, given, text);
  for (const reply of [answer].flat()) expectSound(reply);
  expect(status === 201 ? 200 : status).toBe(
    errorStatus[answer.error?.code as keyof typeof errorStatus] ?? 200,
  );
  if (`${line} ${text}`.match(/^DELETE|drop/)) await createAll();
}

test('no body gets anything but a sound reply', { timeout }, async () => {
  await fc.assert(
    fc.asyncProperty(body, headers, (text, given) => expectSoundResponse('POST /v1/commands', given, text)),
    runs,
  );
});

test('no path, query string or header gets anything but a sound reply', { timeout }, async () => {
  const text = value.map((each) => Buffer.from(JSON.stringify(each)).toString('latin1'));
  const property = fc.asyncProperty(restLine, headers, text, (line, given, sent) =>
    expectSoundResponse(line, given, /^P/.test(line) ? sent : ''),
  );
  await fc.assert(property, runs);
});

test('no frame closes the socket, or gets anything but sound replies', { timeout }, async () => {
  const client = await openSocket(server.url);
  const property = fc.asyncProperty(body, async (text) => {
    client.socket.send(Buffer.from(text, 'latin1'), { binary: false });
    expect(await client.send({ op: 'ping' })).toMatchObject({ result: 'pong' });
    for (const message of client.messages.splice(0)) if (!('sub' in message)) expectSound(message);
    if (text.includes('drop')) await createAll();
  });
  await fc.assert(property, runs);
});

test('no bytes, as HTTP or after an upgrade, hurt the server', { timeout }, async () => {
  const upgrade = requestText('GET /v1/ws', {
    Connection: 'Upgrade',
    Upgrade: 'websocket',
    'Sec-WebSocket-Version': 13,
    'Sec-WebSocket-Key': 'AAAAAAAAAAAAAAAAAAAAAA==',
  });
  const plain = requestText('POST /v1/commands', {}, '[{"op":"ping"}]');
  const noise = fc.uint8Array({ maxLength: 40 }).map((bytes) => Buffer.from(bytes).toString('latin1'));
  const bytes = fc.oneof(
    damaged(fc.constantFrom(plain + plain, plain + upgrade, upgrade + plain)),
    noise.map((tail) => upgrade + tail),
  );
  const property = fc.asyncProperty(bytes, async (text) => {
    const { socket, closed } = await openRaw(server.url);
    socket.end(text, 'latin1');
    expect(await closed).not.toContain('HTTP/1.1 5');
  });
  await fc.assert(property, runs);
  expect(await metric(server, 'manymap_errors_total{code="internal"}')).toBe(0);
});
