import type { VNode } from 'preact';
import type { Description, Family, Kind } from '../../kinds/registry.js';
import type { JsonObject } from '../../protocol/json.js';

/** All that the console knows of a family of kinds. */
export interface FamilyPage<In extends Family> {
  /** What each kind holds, for the list of kinds in a dialog. */
  readonly kinds: Readonly<Record<Kind<In>, string>>;
  readonly nouns: readonly [one: string, many: string];
  /** An SVG path on a grid of 16 by 16. */
  readonly icon: string;
  View(props: { description: Description }): VNode;
  /** Examples for the query panel, by their titles. */
  readonly queries: Readonly<Record<string, JsonObject>>;
  /** The form fields that `optionsOf` turns into the options of `create`. */
  OptionFields(): VNode;
  optionsOf(fields: Record<string, string>): object;
  badgesOf(options: Description['options']): string[];
}
