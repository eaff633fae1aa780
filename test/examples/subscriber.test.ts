import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { startProxy } from '../support/proxy.js';
import { cleanUp, eventually, startTestServer } from '../support/server.js';

test('the Python subscriber keeps a top two through a cut connection, a creation and a drop', async () => {
  const server = await startTestServer({ memory: true, token: 'a-token-of-some-length' });
  const proxy = await startProxy(server.url);
  cleanUp(() => proxy.close());
  const score = (row, value) => server.run({ op: 'put', name: 'board', row, column: 'points', value });
  const fields = ['byValue=true', 'descending=true', 'allowAbsent=true', 'steps=[{"limit":2}]'];
  const env = { PATH: process.env.PATH, MANYMAP_URL: proxy.url, MANYMAP_TOKEN: 'a-token-of-some-length' };
  const python = spawn('python3', ['examples/subscriber.py', 'board/columns/points', ...fields], { env });
  cleanUp(() => python.kill('SIGKILL'));
  const closed = once(python, 'close');
  let output = '';
  for (const stream of [python.stdout, python.stderr]) {
    stream.on('data', (text) => {
      output += text;
    });
  }
  const lines = () => output.trimEnd().split('\n').filter(Boolean);
  const shown = (count) => eventually(() => expect(lines()).toHaveLength(count));

  await shown(1);
  await server.run({ op: 'create', name: 'board', kind: 'Table' });
  await shown(2);
  await score('ann', 5);
  await score('bo', 7);
  await score('cy', 1);
  await shown(4);
  proxy.silence();
  await score('ann', 6);
  await score('cy', 9);
  proxy.heal();
  // Two more lines show that it resumed, where a snapshot would print one.
  await shown(6);
  await server.run({ op: 'drop', name: 'board' });
  await server.run({ op: 'create', name: 'board', kind: 'RangeSet' });
  expect((await closed)[0]).toBe(1);
  expect(lines()).toEqual([
    '[]',
    '[]',
    '[["ann", 5]]',
    '[["bo", 7], ["ann", 5]]',
    '[["bo", 7], ["ann", 6]]',
    '[["cy", 9], ["bo", 7]]',
    '[]',
    expect.stringMatching(/^ended: "board" is a RangeSet/),
  ]);
});
