import type { Bytes } from '../../protocol/bytes.js';
import type { DirectWriter } from '../flow/direct-writer.js';

export const smallFrameBytes = 4096;
const wholeText = 0x81;
/** In the place of a length, it says that the next two bytes hold it. */
const twoByteLength = 126;
const headRoom = 4;
const frame = Buffer.alloc(headRoom + smallFrameBytes);

/**
 * Sends one whole text frame (RFC 6455, section 5.2) without ws, as a `Transmit` does. A change for a thousand
 * subscribers is a thousand such frames, and the last of them waits for all that the others cost.
 */
export function sendSmallFrame(writer: DirectWriter, message: Bytes, sent: () => void): boolean {
  const { buffer } = message;
  const length = message.end - message.start;
  const [start, end] = [length < twoByteLength ? 2 : 0, headRoom + length];
  frame[start] = wholeText;
  frame[start + 1] = Math.min(length, twoByteLength);
  if (length >= twoByteLength) frame.writeUInt16BE(length, 2);
  frame.set(new Uint8Array(buffer.buffer, buffer.byteOffset + message.start, length), headRoom);
  return writer.write(frame, start, end, sent);
}
