import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { cleanUp } from '../support/server.js';

const tickMs = 10;

/** A loopback relay to a server, which passes on so many bytes in each tick and each direction, until it is frozen. */
export async function startSlowLink(target: string, tickBytes: number) {
  const url = new URL(target);
  const port = Number(url.port);
  let isFrozen = false;

  async function relay(from: Socket, to: Socket) {
    cleanUp(() => from.destroy());
    for await (const chunk of from) {
      for (let at = 0; at < chunk.length; at += tickBytes) {
        if (isFrozen) await once(from, 'close');
        to.write(chunk.subarray(at, at + tickBytes));
        await sleep(tickMs);
      }
    }
    to.end();
  }
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port, host: '127.0.0.1', noDelay: true });
    for (const [from, to] of [
      [near, far],
      [far, near],
    ])
      relay(from, to).catch(() => to.destroy());
  }).listen(0, '127.0.0.1');
  cleanUp(() => void server.close());
  await once(server, 'listening');
  url.port = String((server.address() as AddressInfo).port);
  return {
    url: url.href.replace(/\/$/, ''),
    freeze() {
      isFrozen = true;
    },
  };
}
