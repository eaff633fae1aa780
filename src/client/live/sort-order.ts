import type { Definition } from '../../kinds/registry.js';
import { foldCase } from '../../protocol/case-fold.js';
import type { Json } from '../../protocol/json.js';
import type { DomainName, EquivalenceOption } from '../../protocol/options.js';
import { compilePointer } from '../../protocol/pointer.js';
import type { Command, Range } from '../types.js';
import type { SortOrder } from './item-list.js';

/** The order in which a read of this view lists its items, if the kind is a sorted one. */
export function sortOrderOf(definition: Definition, view: Command): SortOrder | undefined {
  const descending = view.descending === true;
  if (definition.kind === 'RangeSet') {
    const { domain } = definition.options;
    // The ranges of a view are disjoint, so their lower ends decide. Null, for none, sorts first.
    const keyOf = (item: Json): Json => {
      const { gt, gte } = item as Range<Json>;
      const lower = gt ?? gte;
      return lower === undefined ? null : placeOf(lower, domain);
    };
    return { keyOf, descending };
  }
  if (definition.kind !== 'TreeTable') return undefined;
  const partOf = comparedPart(definition.options.keyEquivalence);
  if (view.op === 'rowKeySet' || view.op === 'columnKeySet') return { keyOf: partOf, descending };
  const keys = view.op === 'cellSet' ? 2 : 1;
  return { keyOf: (item) => (item as Json[]).slice(0, keys).map(partOf), descending };
}

/** An endpoint, as the server prints it, turned into a value that sorts as the domain does. */
function placeOf(endpoint: Json, domain: DomainName): Json {
  if (typeof endpoint !== 'string') return endpoint;
  if (domain === 'instant') return Date.parse(endpoint);
  return domain === 'ip' ? addressOf(endpoint) : endpoint;
}

function comparedPart(equivalence: EquivalenceOption): (key: Json) => Json {
  if (equivalence === 'exact') return (key) => key;
  if (equivalence === 'caseInsensitive') return (key) => (typeof key === 'string' ? foldCase(key) : key);
  const partOf = compilePointer(equivalence.path);
  return (key) => partOf(key) ?? null;
}

function addressOf(text: string): bigint {
  if (!text.includes(':')) return text.split('.').reduce((sum, part) => (sum << 8n) + BigInt(part), 0xffffn);
  const [head, tail = []] = text.split('::').map((half) => (half === '' ? [] : half.split(':')));
  const groups = [...head, ...new Array(8 - head.length - tail.length).fill('0'), ...tail];
  return BigInt(`0x${groups.map((group) => group.padStart(4, '0')).join('')}`);
}
