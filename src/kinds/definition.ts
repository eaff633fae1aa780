import type { Collection } from '../collections/collection.js';
import { Arena } from '../core/arena.js';
import type { Hasher } from '../core/hash.js';
import type { MemoryMeter } from '../core/meter.js';
import type { Options } from '../protocol/commands/fields.js';
import { invalid } from '../protocol/errors.js';
import type { Definition, Kind } from '../protocol/kinds.js';
import { Multimap } from './multimap/multimap.js';
import { RangeSet } from './range-set/range-set.js';
import { Table } from './table/table.js';

/** Fills in the defaults, and refuses an option that the kind does not have. */
export function define(kind: Kind, options: Options = {}): Definition {
  const {
    domain = 'number',
    keyEquivalence = 'exact',
    valueEquivalence = 'exact',
    indexValues = false,
  } = options;
  const definition: Definition =
    kind === 'RangeSet'
      ? { kind, options: { domain } }
      : { kind, options: { keyEquivalence, valueEquivalence, indexValues } };
  const known = Object.keys(definition.options);
  const stray = Object.keys(options).find((name) => !known.includes(name));
  if (stray !== undefined)
    throw invalid(`options.${stray} is not for a ${kind}; it takes ${known.join(', ')}`);
  return definition;
}

export function sameDefinition(left: Definition, right: Definition): boolean {
  return JSON.stringify(left) === JSON.stringify(right);
}

export function createCollection(definition: Definition, meter: MemoryMeter, hasher: Hasher): Collection {
  const arena = new Arena(meter);
  switch (definition.kind) {
    case 'RangeSet':
      return new RangeSet(definition, arena, hasher);
    case 'Table':
    case 'TreeTable':
      return new Table(definition, arena, hasher);
    default:
      return new Multimap(definition, arena, hasher);
  }
}
