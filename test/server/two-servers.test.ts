import { expect, test } from 'vitest';
import { eventually, type Loose, startTestServer } from '../support/server.js';
import { openSocket } from '../support/socket.js';
import { create, metric, put, subscribe } from './support.js';

/** The values that packed change messages add, in order. */
function addedValues(messages: readonly Loose[]) {
  return messages
    .filter(({ type }) => type === 'change')
    .flatMap(({ changes, more = [] }) => [changes, ...more.filter(Array.isArray)].flat())
    .map(({ item }) => item[1]);
}

test('two servers in one process keep their changes and their counts apart', async () => {
  const sides = await Promise.all(
    [30, 50].map(async (count) => {
      const server = await startTestServer({ memory: true });
      await server.run(create('m'));
      const socket = await openSocket(server.url);
      await socket.send({ ...subscribe(1, 'm'), packed: true });
      return { server, socket, values: Array.from({ length: count }, (_, at) => `${at} of ${count}`) };
    }),
  );
  await Promise.all(
    sides.map(({ server, values }) => server.send(values.map((each) => put('m', 'k', each)))),
  );
  for (const { server, socket, values } of sides) {
    await eventually(() => expect(addedValues(socket.messages)).toEqual(values));
    expect(await metric(server, 'manymap_commands_total{op="put"}')).toBe(values.length);
  }
});
