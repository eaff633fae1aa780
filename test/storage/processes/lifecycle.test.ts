import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { cliPath, spawnServer } from '../../support/server.js';
import { manymap } from '../support.js';

test('a second server is refused the folder, until the first is killed', async () => {
  const first = await spawnServer();
  const { dataDir } = first;
  const second = await manymap('serve', '--port', '0', '--data-dir', dataDir);
  expect(second.output).toContain(`${dataDir} is in use by another Manymap process`);
  expect(second.code).not.toBe(0);
  await first.run({ op: 'create', name: 'mine', kind: 'Table' });
  await first.stop('SIGKILL');
  expect(await (await spawnServer([], { dataDir })).run({ op: 'size', name: 'mine' })).toBe(0);
});

test('a server with process ids and a network of its own, as in a container, is refused too', async (context) => {
  const apart = ['--pid', '--fork', '--kill-child', '--mount-proc', '--net', '--ipc'];
  context.skip(spawnSync('unshare', [...apart, 'true']).status !== 0, 'this user may not make namespaces');
  const { dataDir } = await spawnServer();
  const serve = [process.execPath, cliPath, 'serve', '--port', '0', '--data-dir', dataDir];
  const { stderr } = spawnSync('unshare', [...apart, ...serve], {
    encoding: 'utf8',
    timeout: 30_000,
    killSignal: 'SIGKILL',
  });
  expect(stderr).toContain('is in use');
});

test('SIGTERM gives up a snapshot that would take too long, stops cleanly, and loses nothing', async () => {
  const server = await spawnServer(['--fsync', 'never', '--max-journal-bytes', '1000000000']);
  await server.run({ op: 'create', name: 'original', kind: 'HashMultimap' });
  await server.run({
    op: 'putAll',
    name: 'original',
    key: 'k',
    values: Array.from({ length: 200_000 }, (_, at) => at),
  });
  // Copies share their memory, but a snapshot must write out each: a billion entries in all.
  await server.send(
    Array.from({ length: 5000 }, (_, at) => ({ op: 'copy', name: 'original', to: `copy-${at}` })),
  );
  // A server that is still running after 9 seconds exits with 1.
  expect(await server.stop('SIGTERM')).toBe(0);
  expect(server.output()).toContain('no snapshot was stored');
  const restarted = await spawnServer([], { dataDir: server.dataDir });
  expect(await restarted.run({ op: 'size', name: 'copy-4999' })).toBe(200_000);
});
