import { messageOf } from '../../protocol/errors.js';
import type { Apply } from '../store.js';
import { DamageError, type StoredFile } from './errors.js';
import { withFile } from './files.js';
import type { Folder } from './folder.js';
import { type Frame, FrameReader } from './format/frame-reader.js';
import { examineTail } from './format/journal-tail.js';
import { type FileHeader, fileHeaderBytes, frameTypes, readFileHeader } from './format/layout.js';
import { readSnapshot } from './format/snapshot-file.js';

/** Where appends go on from. */
export interface JournalEnd {
  readonly header: FileHeader;
  readonly end: number;
  readonly flushed: number;
}

export interface Replayed {
  readonly snapshotNumber: number;
  readonly snapshotBytes: number;
  readonly journalBytes: number;
  /** Undefined in a new folder. */
  readonly newest: JournalEnd | undefined;
  readonly tornBytes: number;
}

/**
 * Hands over the chunks of the newest snapshot and of every whole append after it, and changes no
 * file. It throws a `DamageError` at the first thing that a crash cannot explain. Bytes past
 * `acknowledged`, which a failed append may have left, are ignored.
 */
export async function replayFolder(
  folder: Folder,
  apply: Apply,
  acknowledged?: JournalEnd,
): Promise<Replayed> {
  const numbers = await folder.list();
  const snapshotNumber = numbers.snapshot.at(-1) ?? 1;
  const headers = await readJournalHeaders(folder, numbers.snapshot.at(-1), numbers.journal);

  let snapshotBytes = 0;
  if (numbers.snapshot.length > 0) {
    const source = folder.source('snapshot', snapshotNumber);
    for await (const frame of readSnapshot(folder.files, source, 'snapshot', snapshotNumber)) {
      snapshotBytes += applyFrame(source, frame, apply);
    }
  }

  let journalBytes = 0;
  let newest: JournalEnd | undefined;
  let tornBytes = 0;
  for (const [index, header] of headers.entries()) {
    const source = folder.source('journal', header.number);
    await withFile(folder.files.open(source.path, 'read'), async (file) => {
      const readTo = (limit: number): FrameReader =>
        new FrameReader(file, header.marker, fileHeaderBytes, limit);
      // A journal is flushed before the next is made, so only the newest can be torn.
      let end = headers.at(index + 1)?.previousLength;
      if (end === undefined) {
        const limit = header.number === acknowledged?.header.number ? acknowledged.end : await file.size();
        newest = await findEnd(folder, header, readTo(limit));
        end = newest.end;
        tornBytes = limit - end;
      }
      journalBytes += await replayJournal(source, readTo(end), apply);
    });
  }
  return { snapshotNumber, snapshotBytes, journalBytes, newest, tornBytes };
}

/** The headers of the journals from the snapshot's on, which must all be there. */
async function readJournalHeaders(
  folder: Folder,
  snapshotNumber: number | undefined,
  journalNumbers: readonly number[],
): Promise<FileHeader[]> {
  const oldest = journalNumbers.at(0) ?? 1;
  if (snapshotNumber === undefined && oldest > 1) throw missing(folder.source('snapshot', oldest));

  const headers: FileHeader[] = [];
  const newest = Math.max(snapshotNumber ?? 0, journalNumbers.at(-1) ?? 0);
  const present = new Set(journalNumbers);
  for (let number = snapshotNumber ?? 1; number <= newest; number++) {
    const source = folder.source('journal', number);
    if (!present.has(number)) throw missing(source);
    const opening = folder.files.open(source.path, 'read');
    headers.push(await withFile(opening, (file) => readFileHeader(file, source, 'journal', number)));
  }
  return headers;
}

async function findEnd(folder: Folder, header: FileHeader, reader: FrameReader): Promise<JournalEnd> {
  const { end, flushed, hasNext, damagedAt } = await examineTail(reader);
  if (damagedAt !== undefined) {
    const problem = 'a record is damaged, and later ones show that it is not a torn tail';
    throw new DamageError(folder.source('journal', header.number), damagedAt, problem);
  }
  if (hasNext) throw missing(folder.source('journal', header.number + 1));
  return { header, end, flushed };
}

async function replayJournal(source: StoredFile, reader: FrameReader, apply: Apply): Promise<number> {
  let bytes = 0;
  for (let frame = await reader.next(); frame !== undefined; frame = await reader.next()) {
    if (frame.header.type <= frameTypes.last) bytes += applyFrame(source, frame, apply);
  }
  if (reader.offset < reader.limit)
    throw new DamageError(source, reader.offset, 'a record is damaged or cut short');
  return bytes;
}

/** Returns the chunk's length. An error from `apply` comes back with the chunk's place. */
function applyFrame(source: StoredFile, { header, payload }: Frame, apply: Apply): number {
  try {
    apply(payload);
  } catch (error) {
    throw new DamageError(source, header.offset, `a record cannot be applied (${messageOf(error)})`);
  }
  return payload.length;
}

function missing(source: StoredFile): Error {
  return new DamageError(source, 0, 'the file is missing');
}
