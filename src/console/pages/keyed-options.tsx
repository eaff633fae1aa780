import type { VNode } from 'preact';
import type { EquivalenceOption, KeyedOptions } from '../../protocol/options.js';
import { Check, Field } from '../parts/form.js';

const placeholder = 'exact, caseInsensitive or a path like /id';

/** The part of a page that multimaps and tables share. */
export const keyedOptions = {
  OptionFields: (): VNode => (
    <details>
      <summary>Equivalences and index</summary>
      <Field name="keyEquivalence" label="Key equivalence" placeholder={placeholder} />
      <Field name="valueEquivalence" label="Value equivalence" placeholder={placeholder} />
      <Check name="indexValues" label="Index the values, for quick reverse lookups" />
    </details>
  ),

  optionsOf: (fields: Record<string, string>): KeyedOptions => ({
    keyEquivalence: equivalenceOf(fields.keyEquivalence),
    valueEquivalence: equivalenceOf(fields.valueEquivalence),
    indexValues: 'indexValues' in fields,
  }),

  badgesOf: ({ keyEquivalence, valueEquivalence, indexValues }: KeyedOptions): string[] => [
    ...badgeOf('keys', keyEquivalence),
    ...badgeOf('values', valueEquivalence),
    ...(indexValues ? ['values indexed'] : []),
  ],
};

function equivalenceOf(text: string): EquivalenceOption {
  return text.startsWith('/') ? { path: text } : ((text || 'exact') as EquivalenceOption);
}

function badgeOf(what: string, equivalence: EquivalenceOption): string[] {
  if (equivalence === 'exact') return [];
  return [typeof equivalence === 'string' ? `${what} ignore case` : `${what} by ${equivalence.path}`];
}
