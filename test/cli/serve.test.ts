import { execFile, spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { beforeAll, describe, expect, test } from 'vitest';
import {
  create,
  expectFigure,
  failure,
  fillBig,
  put,
  settledCount,
  subscribe,
  tempFile,
} from '../server/support.js';
import { openEvents } from '../support/event-stream.js';
import { openRaw, requestText } from '../support/raw-http.js';
import {
  callerOf,
  eventually,
  type ServerProcess,
  spawnCli,
  spawnServer,
  startTestServer,
  tempFolder,
} from '../support/server.js';
import { openSocket } from '../support/socket.js';

describe('settings', () => {
  test('come from flags, or else from the environment', async () => {
    const env = {
      MANYMAP_MAX_KEY_BYTES: '1kb',
      MANYMAP_MAX_DEPTH: '5',
      MANYMAP_STRICT_GROUPS: 'true',
      MANYMAP_MEMORY: 'false',
      MANYMAP_MAX_MEMORY: '1.5GB',
      MANYMAP_TOKEN: '',
      MANYMAP_TOKEN_FILE: tempFile('from-a-secret\n'),
    };
    const origins = ['--allow-origin', 'https://a.test', '--allow-origin', 'https://b.test'];
    const { url, dataDir } = await spawnServer(['--max-depth', '7', ...origins], { env });
    const server = callerOf(url, 'from-a-secret');
    expect(await callerOf(url).send({ op: 'info' })).toEqual(failure('unauthorized'));
    expect(await server.run({ op: 'info' })).toMatchObject({
      limits: { maxKeyBytes: 1024, maxDepth: 7 },
      maxMemoryBytes: 1.5 * 2 ** 30,
    });
    await server.send([create('a'), create('b')]);
    expect(await server.send({ op: 'equals', name: 'a', other: 'b' })).toEqual(failure('cross_group'));
    expect(readdirSync(dataDir)).not.toEqual([]);
    for (const origin of ['https://a.test', 'https://b.test']) {
      expect((await server.request('GET', '/healthz', undefined, { origin })).status).toBe(200);
    }
  });

  test('--memory touches no folder', async () => {
    const server = await spawnServer(['--memory']);
    await server.run(create('m'));
    expect(await server.stop('SIGINT')).toBe(0);
    expect(readdirSync(server.dataDir)).toEqual([]);
  });

  test.each([
    [
      [],
      { MANYMAP_FSYNC: 'often', MANYMAP_PORT: 'tcp://10.0.0.1:7420' },
      'MANYMAP_FSYNC must be one of always',
    ],

    [['--host', '0.0.0.0'], { MANYMAP_TOKEN: '', MANYMAP_NO_AUTH: 'false' }, '--no-auth'],

    [['--no-auth'], { MANYMAP_TOKEN: 't' }, '--no-auth and MANYMAP_TOKEN cannot be used together'],

    [['--prot', '1'], {}, '--port'],
  ])('%j with %j stops the start', async (args, env, text) => {
    const cli = spawnCli(['serve', '--memory', ...args], env);
    expect(await cli.exited).toBe(2);
    expect(cli.output()).toContain(text);
    expect(cli.output()).not.toContain('    at ');
  });

  test('a port in use stops the start', async () => {
    const { port } = new URL((await startTestServer({ memory: true })).url);
    const cli = spawnCli(['serve', '--data-dir', tempFolder(), '--port', port]);
    expect(await cli.exited).toBe(1);
    expect(cli.output()).toContain(`cannot listen on port ${port} of 127.0.0.1: it is in use`);
  });
});

test('by default, requests add nothing to the log', async () => {
  const server = await spawnServer();
  await server.send([create('m'), put('gone', 1, 1)]);
  await server.request('GET', '/v1/nothing');
  await server.stop();
  const lines = server
    .output()
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line).msg);
  expect(lines.slice(lines.indexOf(`listening on ${server.url}`) + 1)[0]).toBe('stopping');
});

test('SIGHUP revokes tokens, survives a bad file, and no token is ever logged', async () => {
  const file = tempFile([{ token: 'old-secret', role: 'read' }]);
  const server = await spawnServer(['--tokens-file', file, '--log-level', 'debug'], { token: 'main-secret' });
  const client = await openSocket(server.url);
  await client.send({ op: 'auth', token: 'wrong-secret' });
  await client.send({ op: 'auth', token: 'old-secret' });
  await callerOf(server.url, 'wrong-secret').request('GET', '/v1/structures/main-secret?token=main-secret');

  tempFile('[{"token": new-secret', file);
  server.child.kill('SIGHUP');
  await eventually(() => expect(server.output()).toContain('could not reload'));
  expect(await client.send({ op: 'ping' })).toMatchObject({ result: 'pong' });

  tempFile([{ token: 'new-secret', role: 'read' }], file);
  server.child.kill('SIGHUP');
  expect((await client.closed).code).toBe(1008);
  expect(await callerOf(server.url, 'old-secret').send({ op: 'ping' })).toEqual(failure('unauthorized'));
  expect(await callerOf(server.url, 'new-secret').run({ op: 'ping' })).toBe('pong');
  await server.stop();
  expect(server.output()).toContain('"status":401');
  expect(server.output()).not.toContain('secret');
});

describe('SIGTERM', () => {
  test('answers what has begun, ends what waits, and keeps every acknowledged write', async () => {
    const server = await spawnServer();
    await server.send([create('m'), create('held'), { op: 'lock', name: 'held' }]);
    const [watcher, writer] = [await openSocket(server.url), await openSocket(server.url)];
    await watcher.send(subscribe(1, 'held'));
    const stream = await openEvents(`${server.url}/v1/structures/held/keys?watch=true`);
    const lock = { op: 'lock', name: 'held', waitMs: 60_000 };
    const waits = [server.send(lock), watcher.send(lock)];
    await expectFigure(server, 'lockWaiters', 2);
    const upload = await openRaw(server.url);
    upload.socket.write(
      requestText('POST /v1/structures/m/keys/late', { 'Content-Length': 1, Expect: '100-continue' }),
    );
    await upload.until('100 Continue');
    for (let at = 0; at < 3000; at++) writer.socket.send(JSON.stringify(put('m', 'k', at)));

    server.child.stdout?.once('data', () => upload.socket.write('7'));
    expect(await server.stop()).toBe(0);
    expect(await upload.closed).toContain('"result":true');
    expect(await Promise.all(waits)).toMatchObject([failure('unavailable'), failure('unavailable')]);
    expect([(await watcher.closed).code, (await writer.closed).code]).toEqual([1001, 1001]);
    await stream.closed;
    for (const last of [watcher.messages.at(-1), stream.events.at(-1)?.data]) {
      expect(last).toMatchObject({ type: 'end', reason: 'unavailable' });
    }
    const again = await startTestServer({ dataDir: server.dataDir });
    const acknowledged = writer.messages.filter(({ result }) => result).length;
    expect(await again.run({ op: 'count', name: 'm', key: 'k' })).toBe(acknowledged);
    expect(await again.run({ op: 'get', name: 'm', key: 'late' })).toEqual([7]);
  });

  test('is not held up by clients that stall', async () => {
    const server = await spawnServer();
    const get = await fillBig(server, 1000);
    const [silent, unfinished, unread] = await Promise.all([1, 2, 3].map(() => openRaw(server.url)));
    unfinished.socket.write(requestText('POST /v1/commands', { 'Content-Length': 9 }));
    unread.socket.pause().write(requestText('POST /v1/commands', {}, JSON.stringify(Array(100).fill(get))));
    const client = await openSocket(server.url);
    client.socket.pause();
    client.socket.send(JSON.stringify(Array(100).fill(get)));
    await settledCount(server, 'get');
    // The process gives up and exits with 1 when a stop takes 9 seconds.
    expect(await server.stop()).toBe(0);
    await silent.closed;
  });
});

describe('stock HTTP clients', () => {
  let server: ServerProcess;
  const run = async (program: string, ...args: string[]) =>
    (await promisify(execFile)(program, args, { env: { PATH: process.env.PATH, HOME: process.env.HOME } }))
      .stdout;
  const stored = (key: string) => server.run({ op: 'get', name: 'tags', key });

  beforeAll(async () => {
    server = await spawnServer(['--memory']);
    await server.run(create('tags'));
  });

  test.each(['--http1.0', '--http1.1', '--http2'])('curl %s with a plain -d', async (version) => {
    expect(
      await run('curl', '-sf', version, `${server.url}/v1/structures/tags/keys/${version}`, '-d', '"é"'),
    ).toContain('true');
    expect(await stored(version)).toEqual(['é']);
  });

  test("Python's urllib, which also reads the refusal of a large body", async () => {
    const script = `
import sys, urllib.error, urllib.request
print(urllib.request.urlopen(sys.argv[1], b'{"a": 1}').status)
try:
    urllib.request.urlopen(sys.argv[1], b' ' * (30 << 20))
except urllib.error.HTTPError as error:
    print(error.code)`;
    expect(await run('python3', '-c', script, `${server.url}/v1/structures/tags/keys/python`)).toBe(
      '200\n413\n',
    );
    expect(await stored('python')).toEqual([{ a: 1 }]);
  });

  test.skipIf(spawnSync('javac', ['-version']).status !== 0)("Java's default HttpClient", async () => {
    const source = `
      import java.net.URI;
      import java.net.http.*;
      class Put {
        public static void main(String[] args) throws Exception {
          var client = HttpClient.newHttpClient();
          for (var body : new String[] {"1", "2"}) {
            var request = HttpRequest.newBuilder(URI.create(args[0])).POST(HttpRequest.BodyPublishers.ofString(body));
            System.out.println(client.send(request.build(), HttpResponse.BodyHandlers.ofString()).statusCode());
          }
        }
      }`;
    const file = tempFile(source, join(tempFolder(), 'Put.java'));
    expect(await run('java', file, `${server.url}/v1/structures/tags/keys/java`)).toBe('200\n200\n');
    expect(await stored('java')).toEqual([1, 2]);
  });
});
