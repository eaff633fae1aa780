import { setImmediate as nextTurn } from 'node:timers/promises';
import { pastLimit } from '../protocol/limits.js';
import { type Decoder, decoderFor, signatureBytes } from './encodings.js';
import { countLineEnds, type FileReading, lineFault, noteUnused } from './reading.js';

/** Small enough to be decoded, split and stored within a few milliseconds. */
const pieceBytes = 32 * 1024;

/**
 * A file's text in pieces, without its byte-order mark or the lines that `skip` passes over. No piece
 * ends between a CR and its LF, and other work gets a turn between pieces.
 */
export async function* textOf(
  source: AsyncIterable<Uint8Array>,
  reading: FileReading,
): AsyncGenerator<string> {
  let decoder: Decoder | undefined;
  let started = false;
  let heldReturn = '';
  let line = 1;
  for await (const { bytes, last } of piecesOf(source, reading)) {
    decoder ??= decoderFor(bytes, reading.options.encoding);
    const decoded = decoder.decode(bytes, last);
    if (reading.detected.encoding === undefined && !isSame(decoder.encoding, reading.options.encoding)) {
      noteUnused(reading, 'encoding', 'a file whose byte-order mark names another');
    }
    reading.detected.encoding = decoder.encoding;
    let text: string = heldReturn + (started ? decoded.text : decoded.text.replace(/^\ufeff+/, ''));
    started ||= text !== '';
    if (decoded.fault !== undefined) throw lineFault(line + countLineEnds(text), decoded.fault);
    heldReturn = !last && text.endsWith('\r') ? '\r' : '';
    text = text.slice(0, text.length - heldReturn.length);
    const kept = withoutLines(text, (reading.options.skip ?? 0) - line + 1);
    line += countLineEnds(text);
    if (kept !== '') yield kept;
    await nextTurn();
  }
}

function isSame(encoding: string, declared = ''): boolean {
  return encoding.replaceAll('-', '').startsWith(declared.toLowerCase().replaceAll('-', ''));
}

function withoutLines(text: string, count: number): string {
  const lineEnd = /\r\n?|\n/g;
  for (let left = count; left > 0; left--) if (!lineEnd.test(text)) return '';
  return text.slice(lineEnd.lastIndex);
}

/** The first piece holds the file's signature whole. */
async function* piecesOf(
  source: AsyncIterable<Uint8Array>,
  { limits }: FileReading,
): AsyncGenerator<{ bytes: Buffer; last: boolean }> {
  let start: Buffer = Buffer.alloc(0);
  let sizeBytes = 0;
  for await (const chunk of source) {
    sizeBytes += chunk.length;
    if (sizeBytes > limits.maxImportBytes) throw pastLimit('the file', 'maxImportBytes', limits, 'split it');
    const bytes =
      start.length > 0
        ? Buffer.concat([start, chunk])
        : Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length);
    start = sizeBytes < signatureBytes ? bytes : Buffer.alloc(0);
    for (let at = start.length; at < bytes.length; at += pieceBytes) {
      yield { bytes: bytes.subarray(at, at + pieceBytes), last: false };
    }
  }
  yield { bytes: start, last: true };
}
