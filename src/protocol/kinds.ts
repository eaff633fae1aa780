export const multimapKinds = ['HashMultimap', 'ListMultimap', 'LinkedListMultimap'] as const;
export const tableKinds = ['Table', 'TreeTable'] as const;
export const kinds = [...multimapKinds, ...tableKinds, 'RangeSet'] as const;
export const domains = ['number', 'string', 'integer', 'instant', 'ip'] as const;
export const merges = ['replace', 'keep', 'error', 'min', 'max', 'sum'] as const;

export type Kind = (typeof kinds)[number];
export type MultimapKind = (typeof multimapKinds)[number];
export type TableKind = (typeof tableKinds)[number];
export type DomainName = (typeof domains)[number];
export type Merge = (typeof merges)[number];
export type Family = 'multimap' | 'table' | 'rangeSet';
export type EquivalenceOption = 'exact' | 'caseInsensitive' | { readonly path: string };

export type KeyedOptions = {
  readonly keyEquivalence: EquivalenceOption;
  readonly valueEquivalence: EquivalenceOption;
  readonly indexValues: boolean;
};
export type RangeSetOptions = { readonly domain: DomainName };

/** What a structure is, with every option's default filled in. */
export type Definition =
  | { readonly kind: MultimapKind; readonly options: KeyedOptions }
  | { readonly kind: TableKind; readonly options: KeyedOptions }
  | { readonly kind: 'RangeSet'; readonly options: RangeSetOptions };

export type Description = Definition & {
  readonly name: string;
  readonly size: number;
  readonly bytes: number;
  readonly immutable: boolean;
  readonly locked: boolean;
};

export function familyOf(kind: Kind): Family {
  if (kind === 'RangeSet') return 'rangeSet';
  return kind === 'Table' || kind === 'TreeTable' ? 'table' : 'multimap';
}
