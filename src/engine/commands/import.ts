import { z } from 'zod';
import type { Work } from '../../collections/work.js';
import type { Reach } from '../../commands/reach.js';
import { define } from '../../kinds/definition.js';
import { type Kind, kind, options } from '../../kinds/registry.js';
import { bytesOf } from '../../protocol/bytes.js';
import * as field from '../../protocol/commands/fields.js';
import { describeIssue } from '../../protocol/commands/issues.js';
import { invalid } from '../../protocol/errors.js';
import { groupOf } from '../../protocol/names.js';
import type { DefinitionOf } from '../../protocol/options.js';
import type { Reply, Success } from '../../protocol/reply.js';
import { requireRoleOn } from '../../protocol/rights.js';
import type { ImportChunk, ImportRequest } from '../backend.js';
import type { Catalogue, Structure } from '../catalogue.js';
import { ownerOf } from '../coordination/keyed-request.js';
import type { Locks } from '../coordination/locks.js';
import type { Admission } from '../dispatch/admission.js';
import type { Call, Caller, Pending } from '../dispatch/call.js';
import { checkWrite } from '../dispatch/guards.js';
import type { Replies } from '../dispatch/replies.js';
import type { Resources } from '../resources.js';
import type { Executor, Write } from '../write/executor.js';
import { checkLoadOptions, loadItems } from '../write/load.js';
import { Staging } from '../write/staging.js';
import type { Transaction } from '../write/transaction.js';
import { requireDefinition } from './structures.js';

const requestSchema = z.strictObject({
  name: field.name,
  kind: kind.optional(),
  options: options.optional(),
  replace: field.flag.optional(),
  dryRun: field.flag.optional(),
  merge: field.merge.optional(),
  transposed: field.flag.optional(),
  ttlMs: field.ttlMs.optional(),
  keepTtl: field.keepTtl.optional(),
  coalesce: field.coalesce.optional(),
  ...field.writeFields,
});

/** Hands the import to the dispatcher, when the session's earlier commands have had their turn. */
type Submit = (call: Call<unknown>, run: () => Pending, reach: Reach) => void;

/** Gathers the items of an import, and then writes them as one commit. */
export class Imports {
  constructor(
    private readonly resources: Resources,
    private readonly catalogue: Catalogue,
    private readonly locks: Locks,
    private readonly admission: Admission,
    private readonly replies: Replies,
    private readonly executor: Executor,
  ) {}

  /** `isNext` says that no earlier command of the caller has yet to take effect. */
  async receive(
    caller: Caller,
    request: ImportRequest,
    chunks: AsyncIterable<ImportChunk>,
    isNext: boolean,
    submit: Submit,
  ): Promise<Reply> {
    const staging = new Staging(this.resources);
    try {
      const reach: Reach = { role: 'write', names: [String(request.name)] };
      requireRoleOn(caller.rights, reach.role, reach.names[0]);
      if (!z.validate(requestSchema, request)) throw invalid(describeIssue('import', requestSchema, request));
      if (request.options !== undefined && request.kind === undefined) throw invalid('options needs kind');
      const key = request.dryRun ? undefined : request.idempotencyKey;
      // This only spares a hopeless upload; the checks run again. A repeat gets its first reply regardless.
      if (this.admission.phase.type === 'serving' && key === undefined && isNext) this.check(request);
      for await (const chunk of chunks) staging.add(chunk);
      const keyed =
        key === undefined
          ? undefined
          : {
              group: groupOf(request.name),
              key,
              fingerprint: staging.fingerprint(request),
              sequence: 0,
              ...ownerOf(caller.rights),
            };
      return await new Promise((respond) => {
        const call = { caller, command: { ...request, op: 'import' }, keyed, respond };
        submit(call, () => this.run(call, request, staging), reach);
      });
    } catch (error) {
      return await new Promise((respond) => this.replies.refuse(respond, error));
    } finally {
      staging.release();
    }
  }

  private run(call: Call<unknown>, request: ImportRequest, staging: Staging): Pending {
    const write = this.writeOf(request, staging);
    if (!request.dryRun) return this.executor.runAlone(call, write);
    let rehearsed: Success | undefined;
    return this.executor.run(write, {
      check: (reply) => {
        rehearsed = reply;
        throw invalid('a dry run commits nothing');
      },
      committed: () => {},
      failed: (error) => {
        if (rehearsed === undefined) return this.replies.refuse(call.respond, error);
        const revision = this.catalogue.find(request.name)?.revision ?? 0;
        this.replies.answer(call, { result: rehearsed.result, revision });
      },
    });
  }

  /** Returns the structure to import into, unless the import is to create it. */
  private check(request: ImportRequest): Structure | undefined {
    const { name, kind, options } = request;
    const structure = kind === undefined ? this.catalogue.require(name) : this.catalogue.find(name);
    const held = structure?.collection.definition;
    if (kind !== undefined) {
      const definition = define(kind, options ?? (held?.kind === kind ? held.options : {}));
      if (structure !== undefined) requireDefinition(structure, definition);
    }
    checkLoadOptions(kind ?? (held as DefinitionOf).kind, request);
    checkWrite(this.locks, structure, request);
    return structure;
  }

  private writeOf(request: ImportRequest, staging: Staging): Write {
    const { name, kind, options } = request;
    const existing = this.check(request);
    function* load(transaction: Transaction): Work<Success> {
      const structure = existing ?? transaction.create(name, define(kind as Kind, options), false);
      if (request.replace) transaction.clear(structure);
      for (const { items, lines } of staging.parsed()) {
        yield* loadItems(transaction, structure, items, request, (item) => `line ${lines[item]}`);
        yield;
      }
      const result = bytesOf(
        JSON.stringify({ items: staging.itemCount, size: transaction.read(structure).size }),
      );
      return { result, revision: transaction.revisionOf(structure) };
    }
    return { prepare: (transaction) => () => load(transaction), names: () => [name] };
  }
}
