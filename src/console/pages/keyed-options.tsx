import type { VNode } from 'preact';
import type { EquivalenceOption, KeyedOptions } from '../../protocol/options.js';
import { Check, Field } from '../parts/form.js';
import type { FamilyPage } from './family-page.js';

const placeholder = 'exact, caseInsensitive or a path like /id';

type OptionParts = Pick<FamilyPage<never>, 'OptionFields' | 'optionsOf' | 'badgesOf'>;

/** The options that multimaps and tables share, followed by the family's own. */
export function keyedOptions(own: OptionParts): OptionParts {
  return {
    OptionFields: (): VNode => (
      <details>
        <summary>More options</summary>
        <Field name="keyEquivalence" label="Key equivalence" placeholder={placeholder} />
        <Field name="valueEquivalence" label="Value equivalence" placeholder={placeholder} />
        <Check name="indexValues" label="Index the values, for quick reverse lookups" />
        <own.OptionFields />
      </details>
    ),

    optionsOf: (fields: Record<string, string>): KeyedOptions => ({
      keyEquivalence: equivalenceOf(fields.keyEquivalence),
      valueEquivalence: equivalenceOf(fields.valueEquivalence),
      indexValues: 'indexValues' in fields,
      ...own.optionsOf(fields),
    }),

    badgesOf: (options: KeyedOptions): string[] => [
      ...badgeOf('keys', options.keyEquivalence),
      ...badgeOf('values', options.valueEquivalence),
      ...(options.indexValues ? ['values indexed'] : []),
      ...own.badgesOf(options),
    ],
  };
}

function equivalenceOf(text: string): EquivalenceOption {
  return text.startsWith('/') ? { path: text } : ((text || 'exact') as EquivalenceOption);
}

function badgeOf(what: string, equivalence: EquivalenceOption): string[] {
  if (equivalence === 'exact') return [];
  return [typeof equivalence === 'string' ? `${what} ignore case` : `${what} by ${equivalence.path}`];
}
