import type { Family } from '../../kinds/registry.js';
import type { FamilyPage } from './family-page.js';
import { multimapPage } from './multimap-page.js';
import { rangeMapPage } from './range-map-page.js';
import { rangeSetPage } from './range-set-page.js';
import { tablePage } from './table-page.js';

const byFamily: { [In in Family]: FamilyPage<In> } = {
  multimap: multimapPage,
  table: tablePage,
  rangeSet: rangeSetPage,
  rangeMap: rangeMapPage,
};

export const pages: readonly FamilyPage<never>[] = Object.values(byFamily);

export function familyOf(kind: string): Family {
  return (Object.keys(byFamily) as Family[]).find((family) => kind in byFamily[family].kinds) as Family;
}

export function pageOf(kind: string): FamilyPage<never> {
  return byFamily[familyOf(kind)];
}
