import { expect, test } from 'vitest';
import { makeCertificate, tempFile } from '../server/support.js';
import { freePort } from '../support/raw-http.js';
import { eventually, spawnCli, startTestServer } from '../support/server.js';

async function manymap(line: string, env: Record<string, string>) {
  const cli = spawnCli(line.split(' '), env);
  return [await cli.exited, cli.output()];
}

/** Starts a server from these variables and a free port, and answers them all. */
async function serveFrom(variables: Record<string, string>) {
  const env = { MANYMAP_MEMORY: 'true', MANYMAP_PORT: String(await freePort()), ...variables };
  const server = spawnCli(['serve'], env);
  await eventually(() => expect(server.output()).toContain('listening on'));
  return env;
}

const tlsVariables = ({ files }) => ({ MANYMAP_TLS_CERT: files.tlsCert, MANYMAP_TLS_KEY: files.tlsKey });

test.each(['', 'localhost', '127.0.0.2', '0.0.0.0'])(
  'the shell finds a server that the same variables start on the host %j',
  async (host) => {
    const MANYMAP_TOKEN_FILE = tempFile('remote-0123456789abcdef\n');
    const env = await serveFrom({ MANYMAP_HOST: host, MANYMAP_URL: '', MANYMAP_TOKEN_FILE });
    expect(await manymap('ping', env)).toEqual([0, '"pong"\n']);
  },
);

test('MANYMAP_URL outranks the variables of a server, and --url outranks both', async () => {
  const { url } = await startTestServer({ memory: true });
  const env = { MANYMAP_PORT: 'nonsense', MANYMAP_TLS_CERT: 'absent.pem' };
  expect(await manymap('ping', { ...env, MANYMAP_URL: url })).toEqual([0, '"pong"\n']);
  expect(await manymap(`ping --url ${url}`, { ...env, MANYMAP_URL: 'ftp://x' })).toEqual([0, '"pong"\n']);
});

test.each([
  [{ MANYMAP_PORT: 'nonsense' }, 'MANYMAP_PORT must be a whole number'],
  [{ MANYMAP_PORT: '0' }, 'give --url'],
  [{ MANYMAP_HOST: 'a b' }, 'MANYMAP_HOST'],
  [{ MANYMAP_TLS_CERT: 'absent.pem' }, 'MANYMAP_TLS_CERT'],
])('%j names no server', async (env, message) => {
  expect(await manymap('ping', env)).toEqual([2, expect.stringContaining(message)]);
});

test("over TLS, calls and watch trust the server's own certificate whatever it names, and no other", async () => {
  // The certificate is self-signed, and for 127.0.0.1.
  const env = await serveFrom({ MANYMAP_HOST: '127.0.0.2', ...tlsVariables(makeCertificate()) });
  expect(await manymap('create m HashMultimap', env)).toEqual([0, 'true\n']);
  const watch = spawnCli(['watch', 'm'], env);
  await eventually(() => expect(watch.output()).toContain('snapshot'));
  const other = { ...env, ...tlsVariables(makeCertificate()) };
  expect(await manymap('ping', other)).toEqual([6, expect.stringContaining('certificate')]);
});
