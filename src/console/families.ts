import type { Family, Kind } from '../kinds/registry.js';

const families: Readonly<Record<Kind, Family>> = {
  HashMultimap: 'multimap',
  ListMultimap: 'multimap',
  LinkedListMultimap: 'multimap',
  Table: 'table',
  TreeTable: 'table',
  RangeSet: 'rangeSet',
};

export function familyOf(kind: Kind): Family {
  return families[kind];
}
