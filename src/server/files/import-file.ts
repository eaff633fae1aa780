import type { ImportChunk, Session } from '../../engine/backend.js';
import { type ImportOptions, readOptions } from '../../formats/options.js';
import { readItems } from '../../formats/read.js';
import type { Detected, Target } from '../../formats/reading.js';
import { define } from '../../kinds/definition.js';
import { domainOf, families, familyOf } from '../../kinds/registry.js';
import { parseCanonical } from '../../protocol/canonical.js';
import { invalid, ManymapError, quote } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import type { Limits } from '../../protocol/limits.js';
import { find } from './ask.js';

export interface Imported {
  readonly items: number;
  readonly size: number;
  /** The first item as it was read, or null if there was none. */
  readonly first: Json;
  readonly detected: Detected;
}

/** Reads a file into a structure as one commit. It rejects, having changed nothing, if any line is bad. */
export async function importFile(
  session: Session,
  name: string,
  source: AsyncIterable<Uint8Array>,
  given: ImportOptions,
  limits: Limits,
): Promise<{ result: Imported; revision: number | undefined }> {
  const { chunks, detected } = readItems(source, await targetOf(session, name, given), given, limits);
  let first: Json | undefined;
  async function* observed(): AsyncGenerator<ImportChunk> {
    for await (const chunk of chunks) {
      first ??= chunk.items[0];
      yield chunk;
    }
    // An export of nothing has a header or brackets, except in JSON Lines.
    if (given.replace && first === undefined && detected.format === 'csv' && !detected.header) {
      throw invalid('the file is empty, so replace would only remove everything; use clear if that is meant');
    }
  }
  const writing = Object.entries(given).filter(([option]) => !(option in readOptions.shape));
  const reply = await session.importItems({ name, ...Object.fromEntries(writing) }, observed());
  if (reply.error !== undefined) throw reply.error;
  if (first === undefined) detected.notes.push('the file holds no items');
  const { items, size } = parseCanonical(reply.result) as { items: number; size: number };
  return { result: { items, size, first: first ?? null, detected }, revision: reply.revision };
}

async function targetOf(session: Session, name: string, { kind, options }: ImportOptions): Promise<Target> {
  if (kind === undefined && options !== undefined)
    throw invalid("a structure's options need kind= too, which creates it");
  const definition = (await find(session, name)) ?? (kind && define(kind, options));
  if (definition === undefined) {
    throw new ManymapError('not_found', `there is no structure ${quote(name)}; give kind= to create it`);
  }
  return { ...families[familyOf(definition.kind)].file, domain: domainOf(definition) };
}
