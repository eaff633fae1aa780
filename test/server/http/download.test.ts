import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { openRaw, parseResponse, requestText } from '../../support/raw-http.js';
import { startPlaced } from '../placements.js';
import { fillBig } from '../support.js';

const get = { op: 'get', name: 'big', key: 'k' };
const downloads = [
  ['GET', '/v1/structures/big/export', ''],
  ['GET', '/v1/backup', ''],
  ['POST', '/v1/commands', JSON.stringify([get, get])],
];

describe.each(['routes', 'plugin'] as const)('over HTTP/1.0, %s', (placement) => {
  async function start(options = {}) {
    const server = await startPlaced(placement, options);
    await fillBig(server, 1000);
    async function ask(method: string, path: string, body = '') {
      const { socket, closed } = await openRaw(server.url);
      socket.write(
        requestText(`${method} ${server.prefix}${path}`, {}, body).replace('HTTP/1.1', 'HTTP/1.0'),
      );
      const response = await closed;
      return { ...parseResponse(response), bodyBytes: response.length - response.indexOf('\r\n\r\n') - 4 };
    }
    return { server, ask };
  }

  test.each(downloads)('%s %s comes with its length, and gives its room back', async (method, path, body) => {
    const { server, ask } = await start({ limits: { maxSpoolBytes: '5mb' } });
    const whole = await server.request(method, path, body === '' ? undefined : Buffer.from(body));
    for (let round = 0; round < 6; round++) {
      const { head, text, bodyBytes } = await ask(method, path, body);
      expect(head).toContain(`content-length: ${bodyBytes}\r\n`);
      expect(bodyBytes).toBeGreaterThan(1_000_000);
      if (!path.includes('backup')) expect(text === whole.text).toBe(true);
    }
  });

  test.each([
    ['past maxSpoolBytes', { limits: { maxSpoolBytes: '300kb' } }, undefined],
    ['with no temporary folder', {}, '/nonexistent'],
  ])('%s an export comes whole, in chunks', async (_, options, folder) => {
    const { server, ask } = await start(options);
    onTestFinished(() => void vi.unstubAllEnvs());
    if (folder !== undefined) vi.stubEnv('TMPDIR', folder);
    const path = '/v1/structures/big/export';
    expect((await ask('GET', path)).head).toContain('transfer-encoding: chunked');
    const curl = ['-sS', '--http1.0', '--noproxy', '*', server.url + path];
    const { stdout } = await promisify(execFile)('curl', curl, { maxBuffer: 2 << 20 });
    expect(stdout === (await server.request('GET', path)).text).toBe(true);
  });

  test('an export that fails late is an ordinary error', async () => {
    const { server, ask } = await start();
    await server.run({ op: 'put', name: 'big', key: 'z', value: '\ud800' });
    const { status, head } = await ask('GET', '/v1/structures/big/export?format=csv');
    expect([status, head.includes('attachment')]).toEqual([400, false]);
  });
});
