import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, openSync, readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { cleanUp, cliPath, eventually, startTestServer, tempFolder } from '../support/server.js';

const unshareFlags = ['--user', '--map-root-user', '--pid', '--fork', '--kill-child'];
const canUnshare = spawnSync('unshare', [...unshareFlags, 'true']).status === 0;

const server = await startTestServer({ memory: true });
await server.run({ op: 'create', name: 'm', kind: 'HashMultimap' });

/** Runs the built command in a new folder, as process 1 of a new namespace if `isFirst`. */
function start(isFirst: boolean, args: string[], cwd = tempFolder(), ...moreFiles: number[]) {
  const [program, ...words] = [...(isFirst ? ['unshare', ...unshareFlags] : []), process.execPath, cliPath];
  const child = spawn(program, [...words, ...args], {
    cwd,
    env: { PATH: process.env.PATH, MANYMAP_URL: server.url },
    stdio: ['pipe', 'pipe', 'inherit', ...moreFiles],
  });
  cleanUp(() => child.kill('SIGKILL'));
  let output = '';
  child.stdout.on('data', (text) => {
    output += text;
  });
  const ended = once(child, 'close').then(([code, signal]) => code ?? signal);
  function stop(signal: NodeJS.Signals) {
    const children = `/proc/${child.pid}/task/${child.pid}/children`;
    process.kill(isFirst ? Number(readFileSync(children, 'utf8')) : child.pid, signal);
    return ended;
  }
  return { cwd, ended, stop, output: () => output };
}

/** A server that takes one request, sends the start of a reply if one is given, and then says no more. */
async function stalledServer(replyStart?: string) {
  const stalled = createServer((_, response) => replyStart && response.write(replyStart));
  await once(stalled.listen(0, '127.0.0.1'), 'listening');
  cleanUp(() => stalled.close().closeAllConnections());
  return { url: `http://127.0.0.1:${stalled.address().port}`, asked: once(stalled, 'request') };
}

for (const isFirst of [false, true]) {
  describe.skipIf(isFirst && !canUnshare)(isFirst ? 'as process 1' : 'as any other process', () => {
    // Process 1 cannot die of a signal, so it exits with the code that a shell would report.
    const endedBy = isFirst ? { SIGTERM: 143, SIGINT: 130 } : { SIGTERM: 'SIGTERM', SIGINT: 'SIGINT' };

    test.each(['SIGTERM', 'SIGINT'] as const)('watch ends on %s', async (signal) => {
      const cli = start(isFirst, ['watch', 'm']);
      await eventually(() => expect(cli.output()).toContain('snapshot'));
      expect(await cli.stop(signal)).toBe(endedBy[signal]);
    });

    test.each(['lock m --wait-ms 600000', 'import m', 'backup saved'])(
      '%s ends while it waits for the server, and leaves no file',
      async (line) => {
        const { url, asked } = await stalledServer();
        const args = line.startsWith('import') ? ['import', 'm', cliPath] : line.split(' ');
        const cli = start(isFirst, [...args, '--url', url]);
        await asked;
        expect(await cli.stop('SIGTERM')).toBe(line.startsWith('backup') ? 6 : endedBy.SIGTERM);
        expect(readdirSync(cli.cwd)).toEqual([]);
      },
    );

    test('an export that is under way ends, and leaves no file', async () => {
      const cli = start(isFirst, ['export', 'm', 'm.csv', '--url', (await stalledServer('key,')).url]);
      await eventually(() => expect(readdirSync(cli.cwd)).toHaveLength(1));
      expect(await cli.stop('SIGINT')).toBe(endedBy.SIGINT);
      expect(readdirSync(cli.cwd)).toEqual([]);
    });

    test.each(['batch --commands @pipe', 'import m pipe'])(
      '%s ends while its input is silent',
      async (line) => {
        const cwd = tempFolder();
        execFileSync('mkfifo', [join(cwd, 'pipe')]);
        const cli = start(isFirst, line.split(' '), cwd);
        // This succeeds only once the command has opened the other end.
        const pipe = await eventually(() =>
          openSync(join(cwd, 'pipe'), constants.O_WRONLY | constants.O_NONBLOCK),
        );
        cleanUp(() => closeSync(pipe));
        expect(await cli.stop('SIGTERM')).toBe(endedBy.SIGTERM);
      },
    );

    test('a command keeps its exit code, and can read a descriptor that it was given', async () => {
      expect(await start(isFirst, ['size', 'absent']).ended).toBe(3);
      const file = openSync('docker/example/scores.csv', 'r');
      cleanUp(() => closeSync(file));
      const args = ['import', `scores-${isFirst}`, '/dev/fd/3', '--kind', 'Table'];
      expect(await start(isFirst, args, undefined, file).ended).toBe(0);
    });

    test('the server stops cleanly', async () => {
      const cli = start(isFirst, ['serve', '--memory', '--port', '0']);
      await eventually(() => expect(cli.output()).toContain('listening'));
      expect(await cli.stop('SIGTERM')).toBe(0);
    });
  });
}
