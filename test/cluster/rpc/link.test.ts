import { once } from 'node:events';
import { expect, test, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { NodeLink } from '../../../src/cluster/rpc/link.js';
import { wholeOf } from '../../../src/protocol/bytes.js';
import { cleanUp } from '../../support/server.js';

/** Both ends of a connection. The far one answers no ping, as if its pongs were stuck behind a large frame. */
async function connect() {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0, autoPong: false });
  await once(server, 'listening');
  const near = new WebSocket(`ws://127.0.0.1:${server.address().port}`);
  const [[far]] = await Promise.all([once(server, 'connection'), once(near, 'open')]);
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  const closed = vi.fn();
  const link = new NodeLink(near, 1000, { receive() {}, closed });
  cleanUp(() => {
    link.close('the test is over');
    vi.useRealTimers();
    server.close();
  });
  return { near, far, link, closed };
}

test('a large frame arrives whole, with signs of life all through it', async () => {
  const { far, link } = await connect();
  const body = Buffer.alloc(4 << 20, 'abc');
  let pings = 0;
  far.on('ping', () => pings++);
  link.send({ type: 'chunk', id: 1 }, wholeOf(body));
  const [frame] = await once(far, 'message');
  expect(frame.subarray(-body.length).equals(body)).toBe(true);
  expect(pings).toBeGreaterThanOrEqual(32);
});

test('those signs keep a link open, and silence still closes it', async () => {
  const { near, far, closed } = await connect();
  for (let fragment = 0; fragment < 10; fragment++) {
    vi.advanceTimersByTime(750);
    expect(closed).not.toHaveBeenCalled();
    far.ping();
    await once(near, 'ping');
  }
  vi.advanceTimersByTime(1250);
  expect(closed).toHaveBeenCalledWith('it stopped answering');
});
