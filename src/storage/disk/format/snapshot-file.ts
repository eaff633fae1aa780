import { DamageError, type StoredFile } from '../errors.js';
import { type Files, type OpenFile, writeFully } from '../files.js';
import { type Frame, FrameReader } from './frame-reader.js';
import {
  encodeFileHeader,
  type FileHeader,
  fileHeaderBytes,
  frameHeaderBytes,
  frameHeaderFor,
  frameTypes,
  readFileHeader,
} from './layout.js';

export type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** Small chunks are gathered into pieces of this size, so that they do not cost a write each. */
const pieceBytes = 256 * 1024;
/** A journal flush can wait behind all that is unflushed on its disk, so little is left unflushed. */
const flushEveryBytes = 8 * 1024 * 1024;

/** The bytes of a snapshot or backup file. A large chunk is passed on as it is, not copied. */
export async function* encodeSnapshot(header: FileHeader, chunks: Chunks): AsyncGenerator<Uint8Array> {
  let offset = fileHeaderBytes;
  let gathered: Uint8Array[] = [encodeFileHeader(header)];
  let gatheredFrom = 0;
  for await (const chunk of chunks) {
    gathered.push(await frameHeaderFor(chunk, header.marker, { type: frameTypes.whole, offset, flushed: 0 }));
    offset += frameHeaderBytes + chunk.length;
    if (offset - gatheredFrom < pieceBytes) {
      // Copied, because the source may reuse its memory for the next chunk.
      gathered.push(Buffer.from(chunk));
      continue;
    }
    yield Buffer.concat(gathered);
    yield chunk;
    gathered = [];
    gatheredFrom = offset;
  }
  const end = await frameHeaderFor(Buffer.alloc(0), header.marker, {
    type: frameTypes.end,
    offset,
    flushed: 0,
  });
  yield Buffer.concat([...gathered, end]);
}

/** Writes the pieces to an empty file. */
export async function writePieces(file: OpenFile, pieces: AsyncIterable<Uint8Array>): Promise<void> {
  let length = 0;
  let flushed = 0;
  for await (const piece of pieces) {
    await writeFully(file, piece, length);
    length += piece.length;
    if (length - flushed >= flushEveryBytes) {
      await file.sync();
      flushed = length;
    }
  }
}

/** The chunks of a snapshot or backup file. It throws on reaching damage, or an end that comes early. */
export async function* readSnapshot(
  files: Files,
  source: StoredFile,
  kind: 'snapshot' | 'backup',
  number: number,
): AsyncGenerator<Frame> {
  const file = await files.open(source.path, 'read');
  try {
    const { marker } = await readFileHeader(file, source, kind, number);
    const reader = new FrameReader(file, marker, fileHeaderBytes, await file.size());
    let frame = await reader.next();
    for (; frame?.header.type === frameTypes.whole; frame = await reader.next()) yield frame;
    if (frame?.header.type !== frameTypes.end) {
      throw new DamageError(
        source,
        frame?.header.offset ?? reader.offset,
        `the ${kind} is damaged or cut short`,
      );
    }
    if (reader.offset < reader.limit)
      throw new DamageError(source, reader.offset, `bytes follow the end of the ${kind}`);
  } finally {
    await file.close();
  }
}
