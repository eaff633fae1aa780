import type { Collection } from '../collections/collection.js';
import { Arena } from '../core/arena.js';
import type { Hasher } from '../core/hash.js';
import type { MemoryMeter } from '../core/meter.js';
import { invalid } from '../protocol/errors.js';
import type { DefinitionOf } from '../protocol/options.js';
import type { Implementation } from './implementation.js';
import { type Definition, families, familyOf, type Kind, type Options } from './registry.js';

/** Fills in the defaults, and refuses an option that the kind does not have. */
export function define(kind: Kind, options: Options = {}): Definition {
  const { defaults } = families[familyOf(kind)].options;
  const known = Object.keys(defaults);
  const stray = Object.keys(options).find((name) => !known.includes(name));
  if (stray !== undefined)
    throw invalid(`options.${stray} is not for a ${kind}; it takes ${known.join(', ')}`);
  const filled = Object.entries(defaults).map(([name, standard]) => [
    name,
    options[name as keyof Options] || standard,
  ]);
  // An option that has no default is left out unless it is set, so that a definition has one spelling.
  return {
    kind,
    options: Object.fromEntries(filled.filter(([, value]) => value !== undefined)),
  } as Definition;
}

export function sameDefinition(left: DefinitionOf, right: DefinitionOf): boolean {
  return JSON.stringify(left) === JSON.stringify(right);
}

export function implementationOf(kind: string): Implementation {
  return families[familyOf(kind)].implementation as Implementation;
}

export function createCollection(definition: DefinitionOf, meter: MemoryMeter, hasher: Hasher): Collection {
  return new (implementationOf(definition.kind).Collection)(definition, new Arena(meter), hasher);
}
