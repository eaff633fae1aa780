import { z } from 'zod';
import { createCollection, define } from '../../kinds/definition.js';
import { type Definition, kind, options } from '../../kinds/registry.js';
import { ByteReader, FormatError, textOf } from '../../protocol/bytes.js';
import { quote } from '../../protocol/errors.js';
import { namePattern } from '../../protocol/names.js';
import { type Catalogue, Structure } from '../catalogue.js';
import type { Idempotency } from '../coordination/idempotency.js';
import type { Resources } from '../resources.js';
import { recordsIn, recordTypes } from './records.js';

/** What stored records are loaded into. */
export interface ReplayTarget {
  readonly resources: Pick<Resources, 'meter' | 'hasher'>;
  readonly catalogue: Catalogue;
  readonly idempotency: Idempotency;
}

const storedDefinition = z.strictObject({ kind, options });

/**
 * Applies a chunk of a snapshot or of the journal. Effects go through the same methods that made them,
 * but with no undo, no limits and no subscribers. It throws if a record does not fit what came before.
 */
export function replayChunk(target: ReplayTarget, chunk: Uint8Array): void {
  for (const { type, name, body } of recordsIn(chunk)) replayRecord(target, type, name, new ByteReader(body));
}

export function replayRecord(target: ReplayTarget, type: number, name: string, body: ByteReader): void {
  const { catalogue, idempotency, resources } = target;
  const named = (wanted = name): Structure => {
    const structure = catalogue.find(wanted);
    if (structure === undefined)
      throw new FormatError(`a record is for ${quote(wanted)}, which does not exist`);
    return structure;
  };
  switch (type) {
    case recordTypes.write: {
      const structure = named();
      const { collection } = structure;
      structure.revision = body.varint();
      if (collection.shared) structure.adopt(collection.over(collection.arena.fork()));
      structure.collection.replay(body);
      break;
    }
    case recordTypes.create: {
      if (catalogue.find(name) !== undefined || !namePattern.test(name)) {
        throw new FormatError(`a record creates ${quote(name)}, which exists or is no name`);
      }
      const [revision, immutable] = [body.varint(), body.varint() === 1];
      const collection = createCollection(readDefinition(body), resources.meter, resources.hasher);
      catalogue.add(new Structure(name, collection, revision, immutable));
      break;
    }
    case recordTypes.clear: {
      const structure = named();
      structure.revision = body.varint();
      structure.adopt(createCollection(structure.collection.definition, resources.meter, resources.hasher));
      break;
    }
    case recordTypes.copy: {
      const [revision, immutable] = [body.varint(), body.varint() === 1];
      const collection = named(textOf(body.rest())).collection.hold();
      const existing = catalogue.find(name);
      if (existing === undefined) catalogue.add(new Structure(name, collection, revision, immutable));
      else Object.assign(existing, { revision, immutable }).adopt(collection);
      break;
    }
    case recordTypes.drop:
      catalogue.drop(named());
      break;
    case recordTypes.lease: {
      const [token, expiresAt] = [body.varint(), body.varint()];
      named().lease = expiresAt === 0 ? undefined : { token, expiresAt };
      catalogue.lastLockToken = Math.max(catalogue.lastLockToken, token);
      break;
    }
    case recordTypes.reply:
      idempotency.restore(name, body);
      break;
    case recordTypes.counters:
      catalogue.revisionFloor = Math.max(catalogue.revisionFloor, body.varint());
      catalogue.lastLockToken = Math.max(catalogue.lastLockToken, body.varint());
      break;
    default:
      throw new FormatError(`a record has the unknown type ${type}`);
  }
}

function readDefinition(body: ByteReader): Definition {
  const stored = storedDefinition.safeParse(JSON.parse(textOf(body.rest()))).data;
  if (stored === undefined) throw new FormatError("a structure's stored kind or options are unknown");
  return define(stored.kind, stored.options);
}
