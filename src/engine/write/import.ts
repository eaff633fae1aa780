import { createHash } from 'node:crypto';
import { z } from 'zod';
import type { Work } from '../../collections/work.js';
import { define } from '../../kinds/definition.js';
import type { Kind } from '../../kinds/registry.js';
import { kind, options } from '../../kinds/registry.js';
import { type Bytes, ByteWriter, bytesOf, viewOf, wholeOf } from '../../protocol/bytes.js';
import { canonical, parseCanonical, writeCanonical } from '../../protocol/canonical.js';
import * as field from '../../protocol/commands/fields.js';
import { describeIssue } from '../../protocol/commands/issues.js';
import { invalid, ManymapError } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import type { Success } from '../../protocol/reply.js';
import type { ImportChunk, ImportRequest } from '../backend.js';
import type { Structure } from '../catalogue.js';
import { requireDefinition } from '../commands/structures.js';
import type { Call, Effect } from '../dispatch/call.js';
import { checkRead, checkWrite } from '../dispatch/guards.js';
import type { Resources } from '../resources.js';
import type { State } from '../state.js';
import { runWrite } from './executor.js';
import { checkLoadOptions, loadItems } from './load.js';
import { Transaction } from './transaction.js';

const requestSchema = z.strictObject({
  name: field.name,
  kind: kind.optional(),
  options: options.optional(),
  replace: field.flag.optional(),
  merge: field.merge.optional(),
  transposed: field.flag.optional(),
  ttlMs: field.ttlMs.optional(),
  ...field.writeFields,
});

export function checkImportFields(request: ImportRequest): void {
  if (!z.validate(requestSchema, request)) throw invalid(describeIssue('import', requestSchema, request));
  if (request.options !== undefined && request.kind === undefined) throw invalid('options needs kind');
}

/** Returns the structure to import into, unless the import is to create it. */
export function checkImport(state: State, request: ImportRequest): Structure | undefined {
  const { name, kind, options } = request;
  const structure = kind === undefined ? state.catalogue.require(name) : state.catalogue.find(name);
  if (kind !== undefined) {
    const definition = define(
      kind,
      options ??
        (structure?.collection.definition.kind === kind ? structure.collection.definition.options : {}),
    );
    if (structure !== undefined) requireDefinition(structure, definition);
  }
  checkLoadOptions(kind ?? (structure as Structure).collection.definition.kind, request);
  if (structure === undefined) checkRead(state, structure, request);
  else checkWrite(state, structure, request);
  return structure;
}

/**
 * An import's items, gathered before any is written, so that a slow sender holds up no other writer.
 * They are kept as JSON bytes outside the heap, and count toward the memory cap.
 */
export class Staging {
  itemCount = 0;
  private readonly resources: Resources;
  private readonly chunks: { readonly json: Bytes; readonly lines: Float64Array }[] = [];
  private readonly hash = createHash('sha256');
  private readonly out = new ByteWriter();
  private claimedBytes = 0;

  constructor(resources: Resources) {
    this.resources = resources;
  }

  add({ items, lines }: ImportChunk): void {
    if (items.length === 0) return;
    const { out } = this;
    for (const [at, item] of items.entries()) {
      out.ascii(at === 0 ? '[' : ',');
      try {
        writeCanonical(out, item);
      } catch (error) {
        throw error instanceof ManymapError
          ? new ManymapError(error.code, `line ${lines[at]}: ${error.message}`)
          : error;
      }
    }
    out.ascii(']');
    // A copy of the exact size, since the writer's own buffer may be twice that.
    const json = Buffer.from(viewOf(out.finish()));
    const bytes = json.length + lines.length * 8;
    this.resources.claim(bytes);
    this.claimedBytes += bytes;
    this.hash.update(json.subarray(1, -1)).update(',');
    this.chunks.push({ json: wholeOf(json), lines: Float64Array.from(lines) });
    this.itemCount += items.length;
  }

  /** Stands for the request and its items, however those were cut into chunks. */
  fingerprint(request: ImportRequest): Bytes {
    const fields = Object.entries(request).filter(([, value]) => value !== undefined);
    const digest = this.hash.update(viewOf(canonical(Object.fromEntries(fields)))).digest();
    return { buffer: digest, start: 0, end: 16 };
  }

  *parsed(): Iterable<{ readonly items: readonly Json[]; readonly lines: Float64Array }> {
    for (const { json, lines } of this.chunks) yield { items: parseCanonical(json) as Json[], lines };
  }

  release(): void {
    this.resources.meter.add(-this.claimedBytes);
    this.claimedBytes = 0;
    this.chunks.length = 0;
  }
}

export function runImport(call: Call<ImportRequest>, staging: Staging): Effect {
  const { state, command } = call;
  const existing = checkImport(state, command);
  const transaction = new Transaction(state);
  function* work(): Work<Success> {
    const { name, kind, options } = command;
    const structure = existing ?? transaction.create(name, define(kind as Kind, options), false);
    if (command.replace) transaction.clear(structure);
    for (const { items, lines } of staging.parsed()) {
      yield* loadItems(transaction, structure, items, command, (item) => `line ${lines[item]}`);
      yield;
    }
    const result = bytesOf(
      JSON.stringify({ items: staging.itemCount, size: transaction.read(structure).size }),
    );
    return { result, revision: transaction.revisionOf(structure) };
  }
  return runWrite(call, transaction, { work, names: () => [command.name] });
}
