import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';

const turnMs = 10;

/** One direction of a connection. Bytes that cannot pass yet wait in order, and so does the end of the stream. */
class Lane {
  private readonly waiting: Buffer[] = [];
  private timer: NodeJS.Timeout | undefined;
  private ended = false;

  constructor(
    private readonly from: Socket,
    private readonly to: Socket,
    private readonly speed: { bytesPerSecond: number },
  ) {}

  write(bytes: Buffer) {
    if (this.timer === undefined && this.speed.bytesPerSecond === Number.POSITIVE_INFINITY) {
      this.to.write(bytes);
      return;
    }
    this.waiting.push(bytes);
    this.from.pause();
    this.timer ??= setTimeout(() => this.pass(), turnMs);
  }

  end() {
    this.ended = true;
    if (this.timer === undefined) this.to.destroySoon();
  }

  private pass() {
    this.timer = undefined;
    if (this.to.destroyed) return void this.from.destroy();
    for (
      let room = Math.ceil((this.speed.bytesPerSecond * turnMs) / 1000);
      room > 0 && this.waiting.length > 0;
    ) {
      const bytes = this.waiting.shift() as Buffer;
      this.to.write(bytes.subarray(0, room));
      if (bytes.length > room) this.waiting.unshift(bytes.subarray(room));
      room -= bytes.length;
    }
    if (this.waiting.length > 0) this.timer = setTimeout(() => this.pass(), turnMs);
    else if (this.ended) this.end();
    else this.from.resume();
  }
}

/** A loopback relay in front of a server that the test started, which can slow, lose or hold back traffic. */
export async function startProxy(targetUrl) {
  const url = new URL(targetUrl);
  let targetPort = Number(url.port);
  let silent = false;
  let trap: { what: string; text: string; resolve(value?: unknown): void } | undefined;
  const sockets = new Set();
  /** The speed of each open connection, and of those to come. */
  const speeds = new Set<{ bytesPerSecond: number }>();
  let bytesPerSecond = Number.POSITIVE_INFINITY;
  const downstream = new Set<Socket>();

  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port: targetPort, host: '127.0.0.1', noDelay: true });
    let onAnswer: (() => void) | undefined;
    let holding = false;
    const speed = { bytesPerSecond };
    const [up, down] = [new Lane(near, far, speed), new Lane(far, near, speed)];
    speeds.add(speed);
    downstream.add(near);
    for (const socket of [near, far]) {
      sockets.add(socket);
      socket.on('error', () => {}).on('close', () => sockets.delete(socket));
    }
    near.on('close', () => holding || up.end());
    far.on('close', () => down.end());
    Promise.all([near, far].map((socket) => new Promise((closed) => socket.on('close', closed)))).then(() =>
      speeds.delete(speed),
    );
    near.on('data', (bytes) => {
      if (silent) return;
      if (trap === undefined || trap.what === 'reply' || !bytes.includes(trap.text)) return up.write(bytes);
      const { what, resolve } = trap;
      trap = undefined;
      if (what === 'freeze') {
        speed.bytesPerSecond = 0;
        up.write(bytes);
        resolve();
      } else if (what === 'answer') {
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
      else if (!silent) down.write(bytes);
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
    /** How many bytes have gone to clients so far. */
    bytesDown: () => [...downstream].reduce((sum, socket) => sum + socket.bytesWritten, 0),
    /** Whether no bytes wait in any connection. */
    isDrained: () => [...sockets].every((socket) => !socket.isPaused()),
    /** Sets the speed of every connection, in each direction. At 0 they freeze, and lose nothing. */
    throttle(limit: number) {
      bytesPerSecond = limit;
      for (const speed of speeds) speed.bytesPerSecond = limit;
    },
    /** Freezes the open connections until the next `throttle`, as a lost route does. New ones work. */
    freezeOpen() {
      for (const speed of speeds) speed.bytesPerSecond = 0;
    },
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
    /** Freezes the connection of the next request that holds `text`, until the next `throttle`. */
    freezeAt: (text) => setTrap('freeze', text),
    /** Cuts the connection of the next request that holds `text`. Resolves to a function that delivers it late. */
    holdBack: (text) => setTrap('request', text),
    close() {
      server.close();
      cutAll();
    },
  };
}
