import type { ImportChunk, Session } from '../../engine/backend.js';
import { type ImportOptions, readOptions } from '../../formats/options.js';
import { readItems } from '../../formats/read.js';
import type { Detected, Room, Target } from '../../formats/reading.js';
import { define } from '../../kinds/definition.js';
import { type Description, domainOf, families, familyOf } from '../../kinds/registry.js';
import { parseCanonical } from '../../protocol/canonical.js';
import { invalid, ManymapError, quote } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import type { Limits } from '../../protocol/limits.js';
import { find } from './ask.js';
import { watchOverwrites } from './overwrites.js';

const previewItems = 10;

export interface Imported {
  readonly items: number;
  readonly size: number;
  /** The first item as it was read, or null if there was none. */
  readonly first: Json;
  /** The first few items, in a dry run only. */
  readonly preview?: readonly Json[];
  readonly detected: Detected;
}

/** Reads a file into a structure as one commit. It rejects, having changed nothing, if any line is bad. */
export async function importFile(
  session: Session,
  name: string,
  source: AsyncIterable<Uint8Array>,
  given: ImportOptions,
  { limits, workbookRoom }: { readonly limits: Limits; readonly workbookRoom: Room },
): Promise<{ result: Imported; revision: number | undefined }> {
  const existing = await find(session, name);
  const target = targetOf(name, existing, given);
  const startsEmpty = given.replace === true || !existing?.size;
  const { chunks, detected } = readItems(source, target, given, limits, workbookRoom);
  const overwrites = given.merge === undefined ? watchOverwrites(target, startsEmpty, limits) : undefined;
  const preview: Json[] = [];
  async function* observed(): AsyncGenerator<ImportChunk> {
    for await (const chunk of chunks) {
      preview.push(...chunk.items.slice(0, previewItems - preview.length));
      yield chunk;
      // By now the items have been checked for depth, which keeps the watch within the stack.
      overwrites?.see(chunk);
    }
    // An export of nothing has a header or brackets, except in JSON Lines.
    const isBlank = !detected.header && (detected.format === 'csv' || detected.format === 'xlsx');
    if (given.replace && preview.length === 0 && isBlank) {
      throw invalid('the file is empty, so replace would only remove everything; use clear if that is meant');
    }
  }
  const writing = Object.entries(given).filter(([option]) => !(option in readOptions.shape));
  const reply = await session.importItems({ name, ...Object.fromEntries(writing) }, observed());
  if (reply.error !== undefined) throw reply.error;
  const { items, size } = parseCanonical(reply.result) as { items: number; size: number };
  const lastNote = items === 0 ? 'the file holds no items' : overwrites?.noteFor(items, size);
  if (lastNote !== undefined) detected.notes.push(lastNote);
  const result = { items, size, first: preview[0] ?? null, ...(given.dryRun && { preview }), detected };
  return { result, revision: reply.revision };
}

function targetOf(name: string, existing: Description | undefined, { kind, options }: ImportOptions): Target {
  if (kind === undefined && options !== undefined)
    throw invalid("a structure's options need kind= too, which creates it");
  const definition = existing ?? (kind && define(kind, options));
  if (definition === undefined) {
    throw new ManymapError('not_found', `there is no structure ${quote(name)}; give kind= to create it`);
  }
  return { ...families[familyOf(definition.kind)].file, domain: domainOf(definition) };
}
