import { DamageError, MisplacedFileError, type StoredFile } from '../errors.js';
import { type OpenFile, readFully, withFile } from '../files.js';
import type { Folder } from '../folder.js';
import { type Frame, FrameReader } from '../format/frame-reader.js';
import {
  fileHeaderBytes,
  frameHeaderBytes,
  frameTypes,
  markerBytes,
  readFileHeader,
} from '../format/layout.js';
import { mendFrame } from './mend-frame.js';

/** Told, in the order stored, what can and cannot be read. A chunk holds only until the call returns. */
export interface Salvager {
  /** A chunk of the snapshot, or of a whole append that no gap in the journal precedes. */
  keep(chunk: Uint8Array): void;
  /** A sound chunk of the journal that may rest on a lost one. */
  abandon(chunk: Uint8Array): void;
  gap(part: 'snapshot' | 'journal', description: string): void;
  mended(description: string): void;
}

/** Reads all that can be read of a damaged folder, and changes no file. */
export async function salvageFolder(folder: Folder, salvager: Salvager): Promise<void> {
  const numbers = await folder.list();
  const first = numbers.snapshot.at(-1) ?? numbers.journal.at(0) ?? 1;
  if (numbers.snapshot.length > 0) await salvageSnapshot(folder, first, salvager);
  else if (first > 1) salvager.gap('snapshot', missing(folder.source('snapshot', first)));

  const journal = new JournalSalvage(folder, salvager);
  let expected = first;
  for (const number of numbers.journal.filter((number) => number >= first)) {
    if (number > expected) journal.gap(missing(folder.source('journal', expected)));
    await journal.read(number, numbers.journal.includes(number + 1));
    expected = number + 1;
  }
  if (expected === first || journal.hasNext) journal.gap(missing(folder.source('journal', expected)));
}

async function salvageSnapshot(folder: Folder, number: number, salvager: Salvager): Promise<void> {
  let lastType: number | undefined;
  const gap = (description: string): void => {
    salvager.gap('snapshot', description);
    lastType = undefined;
  };
  await walk(folder, 'snapshot', number, undefined, {
    salvager,
    frame({ header, payload }) {
      lastType = header.type;
      if (header.type === frameTypes.whole) salvager.keep(payload);
    },
    gap,
  });
  if (lastType === frameTypes.whole) gap(`${folder.source('snapshot', number).path}: the file is cut short`);
}

class JournalSalvage {
  hasNext = false;
  private isBroken = false;
  /** The chunks of an append whose last frame is still to come. */
  private unfinished: Uint8Array[] = [];

  constructor(
    private readonly folder: Folder,
    readonly salvager: Salvager,
  ) {}

  async read(number: number, hasSuccessor: boolean): Promise<void> {
    this.hasNext = false;
    const length = hasSuccessor ? await this.lengthBefore(number + 1) : undefined;
    await walk(this.folder, 'journal', number, length, this);
    if (this.unfinished.length > 0) {
      this.gap(`${this.folder.source('journal', number).path}: its last append is cut short`);
    }
  }

  frame({ header: { type }, payload }: Frame): void {
    this.hasNext ||= type === frameTypes.next;
    if (type > frameTypes.last) return;
    if (this.isBroken) this.salvager.abandon(payload);
    else this.unfinished.push(Buffer.from(payload));
    if (type !== frameTypes.whole && type !== frameTypes.last) return;
    for (const chunk of this.unfinished.splice(0)) this.salvager.keep(chunk);
  }

  gap(description: string): void {
    this.isBroken = true;
    this.salvager.gap('journal', description);
    for (const chunk of this.unfinished.splice(0)) this.salvager.abandon(chunk);
  }

  private async lengthBefore(number: number): Promise<number | undefined> {
    const source = this.folder.source('journal', number);
    const header = await withFile(this.folder.files.open(source.path, 'read'), (file) =>
      readFileHeader(file, source, 'journal', number).catch(asDamage),
    );
    return header instanceof DamageError ? undefined : header.previousLength;
  }
}

interface Visitor {
  readonly salvager: Salvager;
  frame(frame: Frame): void;
  gap(description: string): void;
}

/** Visits the frames in the first `length` bytes of a file, or in all of it, and steps over damage. */
function walk(
  folder: Folder,
  kind: 'snapshot' | 'journal',
  number: number,
  length: number | undefined,
  visitor: Visitor,
): Promise<void> {
  const source = folder.source(kind, number);
  return withFile(folder.files.open(source.path, 'read'), async (file) => {
    const header = await readFileHeader(file, source, kind, number).catch(asDamage);
    if (header instanceof MisplacedFileError) return visitor.gap(`${source.path}: ${header.problem}`);
    const isHeaderLost = header instanceof DamageError;
    if (isHeaderLost) visitor.salvager.mended(`${source.path}, offset 0: passed over a damaged header`);
    const marker = isHeaderLost ? await markerOfFirstFrame(file) : header.marker;
    const reader = new FrameReader(file, marker, fileHeaderBytes, length ?? (await file.size()));
    if (reader.limit < fileHeaderBytes) visitor.gap(`${source.path}: the file is cut short`);
    while (reader.offset < reader.limit) {
      const { offset } = reader;
      const sound = await reader.next();
      const frame = sound ?? (await mendFrame(file, marker, offset));
      if (frame === undefined) {
        reader.offset = (await reader.headerAfter(offset))?.offset ?? reader.limit;
        visitor.gap(`${source.path}, offset ${offset}: ${reader.offset - offset} bytes cannot be read`);
        continue;
      }
      if (sound === undefined)
        visitor.salvager.mended(`${source.path}, offset ${offset}: corrected one byte of a record`);
      reader.offset = offset + frameHeaderBytes + frame.header.length;
      visitor.frame(frame);
    }
  });
}

async function markerOfFirstFrame(file: OpenFile): Promise<Buffer> {
  const marker = Buffer.alloc(markerBytes);
  await readFully(file, marker, fileHeaderBytes);
  // No marker has a zero, and zeros would be found all over a blank file.
  return marker.includes(0) ? marker.fill(0xff) : marker;
}

/** A newer format version is no damage, and is still thrown. */
function asDamage(error: unknown): DamageError {
  if (error instanceof DamageError) return error;
  throw error;
}

function missing({ path }: StoredFile): string {
  return `${path}: the file is missing`;
}
