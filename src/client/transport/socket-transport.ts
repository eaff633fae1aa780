import { parseJson } from '../../protocol/json.js';
import type { Channel, ChannelEvents, ServerMessage, Transport } from './channel.js';

type Socket = Pick<WebSocket, 'send' | 'close' | 'onopen' | 'onmessage' | 'onerror' | 'onclose'>;

type ByteCounter = { readonly bytesRead: number };

const loopback = /^(?:localhost|127(?:\.\d+){3}|\[::1\])$/;

/** Frames are small, so that the client fills one while the server works on another. */
export const socketTransport: Transport = { ordered: true, frameCalls: 128, open };

function open(base: URL, events: ChannelEvents): Channel {
  const url = new URL('v1/ws', base);
  url.protocol = base.protocol === 'https:' ? 'wss:' : 'ws:';
  let socket: Socket | undefined;
  let closed = false;
  /** A browser shows nothing of a message until it is whole. Node shows the stream below. */
  let stream: ByteCounter | undefined;

  function listen(dialled: Socket): void {
    socket = dialled;
    socket.onerror = (event) => events.lost((event as ErrorEvent).error ?? new Error('the socket failed'));
    socket.onclose = ({ code, reason }) =>
      events.lost(new Error(`closed with code ${code} ${reason}`.trim()));
    socket.onmessage = ({ data }) => receive(data, events);
    socket.onopen = () => events.opened();
    if (closed) socket.close();
  }

  dial(url, (upgraded) => {
    stream = upgraded;
  }).then(listen, events.lost);
  return {
    authenticate: (token) => socket?.send(JSON.stringify({ op: 'auth', id: 'auth', token })),
    send: (frame) => socket?.send(frame),
    // A server that has no `cancel` refuses it, and the command then waits its time out.
    cancel: (target) => socket?.send(JSON.stringify({ op: 'cancel', id: 'cancel', target })),
    bytesReceived: () => stream?.bytesRead,
    close() {
      closed = true;
      socket?.close(1000);
    },
  };
}

function receive(text: string, events: ChannelEvents): void {
  let parsed: unknown;
  try {
    parsed = parseJson(text);
  } catch (error) {
    events.lost(error as Error);
    return;
  }
  events.received(Array.isArray(parsed) ? parsed : [parsed as ServerMessage]);
}

/**
 * Node gets `ws` even where it has a WebSocket of its own, which cannot let an idle process exit.
 * The `browser` field of package.json keeps `ws` out of browser bundles.
 */
async function dial(url: URL, onUpgrade: (stream: ByteCounter) => void): Promise<Socket> {
  const NodeSocket = globalThis.process?.versions?.node && (await import('ws')).WebSocket;
  if (!NodeSocket) return new WebSocket(url);
  const socket = new NodeSocket(url, {
    perMessageDeflate: false,
    maxPayload: 0,
    // A silent server must not keep the process for the default 30 seconds. The types of `ws` lack this option.
    ...{ closeTimeout: 1000 },
    // Masks protect caching proxies. There are none on loopback, where a zero mask spares both ends a pass.
    generateMask: loopback.test(url.hostname) ? (mask) => mask.fill(0) : undefined,
  });
  socket.once('upgrade', (response) => onUpgrade(response.socket.unref()));
  return socket as unknown as Socket;
}
