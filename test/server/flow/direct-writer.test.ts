import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { buffer as readAll } from 'node:stream/consumers';
import { expect, test, vi } from 'vitest';
import { Receiver } from 'ws';
import { DirectWriter } from '../../../src/server/flow/direct-writer.js';
import { sendSmallFrame, smallFrameBytes } from '../../../src/server/socket/small-frames.js';
import { cleanUp, eventually } from '../../support/server.js';

/** The two ends of a connection. The reader does not read until it is asked to. */
async function connected(): Promise<{ writer: DirectWriter; reader: Socket }> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const reader = connect((server.address() as AddressInfo).port, '127.0.0.1');
  const [socket] = await once(server, 'connection');
  server.close();
  cleanUp(() => [socket.destroy(), reader.destroy()]);
  return { writer: new DirectWriter(socket), reader };
}

test('what the kernel will not take goes to the stream, whole and in order, though the buffer is used again', async () => {
  const { writer, reader } = await connected();
  const [piece, pieces, sent] = [Buffer.alloc(4001), [] as Buffer[], vi.fn()];
  let queued = 0;
  while (queued < 10) {
    pieces.push(Buffer.from(piece.fill(pieces.length % 251)));
    if (!writer.write(piece, 0, piece.length, sent)) queued++;
  }
  expect(pieces.length).toBeGreaterThan(queued);
  writer.socket.end();
  expect((await readAll(reader)).equals(Buffer.concat(pieces))).toBe(true);
  await eventually(() => expect(sent).toHaveBeenCalledTimes(queued));
});

test('nothing is written once the socket is destroyed, when its descriptor may belong to another', async () => {
  const [{ writer }, sent] = [await connected(), vi.fn()];
  await once(writer.socket.destroy(), 'close');
  const others = [await connected(), await connected()];
  expect(writer.write(Buffer.from('stray'), 0, 5, sent)).toBe(false);
  await eventually(() => expect(sent).toHaveBeenCalledWith(expect.any(Error)));
  const ends = others.flatMap((other) => [other.reader, other.writer.socket]);
  expect((await Promise.all(ends.map((end) => readAll(end.end())))).join('')).toBe('');
});

test('a connection that was reset reports its fault through the stream', async () => {
  const { writer, reader } = await connected();
  const failed = once(writer.socket, 'error');
  await once(reader.resetAndDestroy(), 'close');
  await eventually(() => expect(writer.write(Buffer.from('late'), 0, 4)).toBe(false));
  expect((await failed)[0].code).toMatch(/ECONNRESET|EPIPE/);
});

test('ws reads small frames on both sides of each form of length', async () => {
  const { writer, reader } = await connected();
  const received: string[] = [];
  reader.pipe(new Receiver({ isServer: false }).on('message', (data: Buffer) => received.push(String(data))));
  const texts = [1, 125, 126, 127, 255, 256, smallFrameBytes, 2].map((length) => 'x'.repeat(length));
  for (const text of texts) {
    const message = { buffer: Buffer.from(`[${text}]`), start: 1, end: text.length + 1 };
    sendSmallFrame(writer, message, () => {});
  }
  await eventually(() => expect(received).toEqual(texts));
});
