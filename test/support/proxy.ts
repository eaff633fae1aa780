import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A loopback relay in front of a server that the test started, which can lose or hold back traffic. */
export async function startProxy(targetUrl) {
  const url = new URL(targetUrl);
  let targetPort = Number(url.port);
  let silent = false;
  let trap: { what: string; text: string; resolve(value?: unknown): void } | undefined;
  const sockets = new Set();

  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port: targetPort, host: '127.0.0.1', noDelay: true });
    let onAnswer: (() => void) | undefined;
    let holding = false;
    for (const socket of [near, far]) {
      sockets.add(socket);
      socket.on('error', () => {}).on('close', () => sockets.delete(socket));
    }
    near.on('close', () => holding || far.destroy());
    far.on('close', () => near.destroy());
    near.on('data', (bytes) => {
      if (silent) return;
      if (trap === undefined || trap.what === 'reply' || !bytes.includes(trap.text))
        return void far.write(bytes);
      const { what, resolve } = trap;
      trap = undefined;
      if (what === 'answer') {
        onAnswer = () => {
          near.destroy();
          resolve();
        };
        far.write(bytes);
      } else {
        holding = true;
        near.destroy();
        resolve(async () => {
          far.write(bytes);
          await once(far, 'data');
          far.destroy();
        });
      }
    });
    far.on('data', (bytes) => {
      if (trap?.what === 'reply' && bytes.includes(trap.text)) {
        near.destroy();
        trap.resolve();
        trap = undefined;
      } else if (onAnswer !== undefined) onAnswer();
      else if (!silent) near.write(bytes);
    });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  url.port = server.address().port;

  const setTrap = (what, text) =>
    new Promise((resolve) => {
      trap = { what, text, resolve };
    });
  const cutAll = () => {
    for (const socket of sockets) socket.destroy();
  };
  return {
    url: url.href.replace(/\/$/, ''),
    /** From now on nothing gets through, and nobody is told. */
    silence() {
      silent = true;
    },
    /** Lets traffic through again. Connections that may have lost bytes are cut. */
    heal(port = targetPort) {
      targetPort = port;
      silent = false;
      cutAll();
    },
    /** Delivers the next request that holds `text`, and cuts its connection in place of the answer. */
    loseAnswerTo: (text) => setTrap('answer', text),
    /** Cuts a connection in place of the next answer that holds `text`. */
    loseAnswerWith: (text) => setTrap('reply', text),
    /** Cuts the connection of the next request that holds `text`. Resolves to a function that delivers it late. */
    holdBack: (text) => setTrap('request', text),
    close() {
      server.close();
      cutAll();
    },
  };
}
