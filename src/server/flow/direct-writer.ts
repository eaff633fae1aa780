import { writeSync } from 'node:fs';
import { Socket } from 'node:net';

/**
 * Writes straight to the descriptor of a plain TCP socket. For a small message, the bookkeeping of the socket's
 * stream costs about as much as the system call. The socket's own timeout and `bytesWritten` do not see these writes.
 */
export class DirectWriter {
  private readonly descriptor: number;

  constructor(readonly socket: Socket) {
    // A TLS socket has a descriptor too, and on Windows none has.
    const handle =
      socket.constructor === Socket ? (socket as { _handle?: { fd?: number } })._handle : undefined;
    this.descriptor = handle?.fd ?? -1;
  }

  /**
   * Answers true if the kernel has taken all of the bytes. Otherwise a copy of the rest has gone to the stream, which
   * meets and reports any fault, and calls `sent`. Either way the caller may use its buffer again.
   */
  write(buffer: Buffer, start: number, end: number, sent?: () => void): boolean {
    const rest = start + this.tryWrite(buffer, start, end);
    if (rest < end) this.socket.write(Buffer.from(buffer.subarray(rest, end)), sent);
    return rest === end;
  }

  private tryWrite(buffer: Buffer, start: number, end: number): number {
    const { socket, descriptor } = this;
    // A socket stops being writable before its descriptor is closed, and so before another can get that number.
    if (descriptor < 0 || !socket.writable || socket.writableLength > 0) return 0;
    try {
      return writeSync(descriptor, buffer, start, end - start);
    } catch {
      return 0;
    }
  }
}
