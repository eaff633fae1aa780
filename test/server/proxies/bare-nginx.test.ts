import { once } from 'node:events';
import { get } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { launchBrowser } from '../../client/support.js';
import { callerOf, eventually, spawnServer } from '../../support/server.js';
import { startPlaced } from '../placements.js';
import { create } from '../support.js';
import { bareNginx, startNginx } from './support.js';

describe.each(['/v1/structures/big/export', '/v1/backup'])('%s', (path) => {
  test.each([
    ['SIGKILL', '1gb'],
    ['SIGKILL', '1'],
    ['SIGTERM', '1gb'],
  ] as const)('cut by %s does not look whole, with maxSpoolBytes %s', async (signal, spoolBytes) => {
    const server = await spawnServer(['--memory', '--max-spool-bytes', spoolBytes]);
    await server.run(create('big', 'ListMultimap'));
    for (let key = 0; key < 5; key++) {
      await server.run({ op: 'putAll', name: 'big', key, values: Array(1000).fill('x'.repeat(8000)) });
    }
    // With no files of its own, nginx cannot take the whole download before the signal comes.
    const url = await startNginx(`proxy_max_temp_file_size 0; ${bareNginx()}`, server.url);
    const [response] = await once(get(url + path), 'response');
    expect(response.statusCode).toBe(200);
    await server.stop(signal);
    await expect(buffer(response)).rejects.toThrow('aborted');
  });
});

describe.each([
  ['fast lane', '/'],
  ['fast lane', '/data/'],
  ['plugin', '/data/'],
] as const)('%s, at %s', (placement, location) => {
  async function start() {
    const server = await startPlaced(placement);
    const configuration = bareNginx(location).replace('7420/', `7420${server.prefix}/`);
    return { server, configuration, base: (await startNginx(configuration, server.url)) + location };
  }

  test('the console loads, and names the lines that make it work', async () => {
    const { server, base, configuration } = await start();
    const page = await (await launchBrowser()).newPage();
    await page.goto(base);
    await page.getByRole('alert').getByText('WebSocket does not get through').waitFor();
    const lines = (await page.getByRole('alert').locator('code').allTextContents()).join(' ');
    const mended = await startNginx(
      configuration.replace('proxy_pass', () => `${lines} proxy_pass`),
      server.url,
    );
    await server.run(create('tags'));
    await page.goto(mended + location);
    await page.getByRole('link', { name: /tags/ }).first().waitFor();
  });

  test('the OpenAPI document leads back through the proxy, and the log warns once', async () => {
    const { server, base } = await start();
    const { servers } = (await callerOf(base).request('GET', 'openapi.json')).body;
    expect(new URL(servers[0].url, `${base}openapi.json`).href).toBe(base);
    await callerOf(base).request('GET', 'v1/structures');
    await eventually(() => expect(server.logged.filter(({ msg }) => msg.includes('proxy'))).toHaveLength(1));
  });
});
