import { z } from 'zod';
import type { OptionSet } from '../protocol/commands/fields.js';
import type { DefinitionOf, DomainName } from '../protocol/options.js';
import { multimap } from './multimap/index.js';
import { rangeMap } from './range-map/index.js';
import { rangeSet } from './range-set/index.js';
import { table } from './table/index.js';

/** Every family of kinds. A new one is a folder beside this file, and its name here. */
export const families = { multimap, table, rangeSet, rangeMap };

export type Families = typeof families;
export type Family = keyof Families;
export type Kind<In extends Family = Family> = Families[In]['kinds'][number];

export type Definition = {
  [In in Family]: DefinitionOf<Kind<In>, Families[In]['options']['defaults']>;
}[Family];

export type Description = Definition & {
  readonly name: string;
  /** Absent, as `bytes` is, for a token whose grant covers only some keys. */
  readonly size: number;
  readonly bytes: number;
  readonly immutable: boolean;
  readonly locked: boolean;
};

/** The options of every family together. `define` refuses those that a kind does not have. */
export type Options = {
  [In in Family]: (options: Partial<Families[In]['options']['defaults']>) => void;
}[Family] extends (options: infer All) => void
  ? All
  : never;

const all = Object.entries(families);
const familiesByKind = new Map(
  all.flatMap(([name, { kinds }]) => kinds.map((kind) => [kind as string, name])),
);

export const kinds = [...familiesByKind.keys()] as readonly Kind[];
export const kind = z.enum(kinds).describe('What sort of structure it is');
export const options = z.strictObject(
  Object.assign({}, ...all.map(([, family]) => family.options.fields)) as OptionSet<Options>['fields'],
);

export function familyOf(kind: string): Family {
  return familiesByKind.get(kind) as Family;
}

/** What the endpoints of a structure's ranges are, if it has any. */
export function domainOf({ options }: Definition): DomainName | undefined {
  return 'domain' in options ? options.domain : undefined;
}
