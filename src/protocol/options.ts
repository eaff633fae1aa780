export const domains = ['number', 'string', 'integer', 'instant', 'ip'] as const;
export const merges = ['replace', 'keep', 'error', 'min', 'max', 'sum'] as const;

export type DomainName = (typeof domains)[number];
export type Merge = (typeof merges)[number];
export type EquivalenceOption = 'exact' | 'caseInsensitive' | { readonly path: string };

export type KeyedOptions = {
  readonly keyEquivalence: EquivalenceOption;
  readonly valueEquivalence: EquivalenceOption;
  readonly indexValues: boolean;
};
export type MultimapOptions = KeyedOptions & { readonly maxValues?: number | undefined };
export type TableOptions = KeyedOptions & { readonly rankValues?: boolean };
export type RangeOptions = { readonly domain: DomainName };

/** What a structure is, with every option's default filled in. */
export type DefinitionOf<Name extends string = string, Filled extends object = object> = {
  readonly kind: Name;
  readonly options: Filled;
};
