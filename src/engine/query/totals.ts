import { sortKeyOfParts } from '../../collections/sort-key.js';
import type { Total } from '../../commands/query.js';
import type { Bytes } from '../../protocol/bytes.js';
import { invalid } from '../../protocol/errors.js';
import { type Json, parseJson } from '../../protocol/json.js';
import { compareJson } from '../../protocol/order.js';
import type { Budget } from './budget.js';
import { ExactSum } from './exact-sum.js';
import { joined, startsWith } from './incremental/keys.js';
import { Row } from './incremental/row.js';
import type { State } from './incremental/state.js';
import type { Part, Terms } from './terms.js';

export interface Accumulator {
  add(item: Json): void;
  result(): Json;
}

/** An accumulator that can also take an item out, and be put away between commits. */
export interface Ledger {
  add(item: Json, sign: 1 | -1): void;
  result(): Json;
  /** One line of text. */
  save(): string;
}

/** Gives the ledger of the group with this key, as it was saved. */
export type OpenLedger = (key: Bytes, saved?: string) => Ledger;

/** The whole meaning of `size`, `sum`, `min` or `max`, for all of the items or for a group. */
export interface Totalling {
  once(budget: Budget): Accumulator;
  live(state: State): OpenLedger;
}

export function compileTotal(total: Total, terms: Terms, field: string): Totalling {
  if (total === 'size') return summing(() => 1, field);
  if ('sum' in total) return summing(terms.part(total.sum), `${field}.sum`);
  return 'min' in total ? extreme(terms.part(total.min), false) : extreme(terms.part(total.max), true);
}

function summing(part: Part, field: string): Totalling {
  return { once: () => new Sum(part, field), live: () => (_, saved) => new Sum(part, field, saved) };
}

class Sum implements Accumulator, Ledger {
  private readonly sum: ExactSum;

  constructor(
    private readonly part: Part,
    private readonly field: string,
    saved?: string,
  ) {
    this.sum = new ExactSum(saved);
  }

  add(item: Json, sign: 1 | -1 = 1): void {
    const value = this.part(item);
    if (typeof value === 'number' || typeof value === 'bigint') this.sum.add(value, sign);
  }

  result(): Json {
    const value = this.sum.value();
    if (typeof value === 'bigint' || Number.isFinite(value)) return value;
    throw invalid(`${this.field} is too large: the sum overflows a double`);
  }

  save(): string {
    return this.sum.save();
  }
}

/** Live, it holds every part, best first within each group, since any of them may be the best one day. */
function extreme(part: Part, greatest: boolean): Totalling {
  return {
    once(budget) {
      let best: Json = null;
      let heldBytes = 0;
      return {
        add(item) {
          const value = part(item);
          if (value === null || (best !== null && compareJson(value, best) > 0 !== greatest)) return;
          best = value;
          budget.hold(-heldBytes);
          heldBytes = budget.holdValue(value);
        },
        result: () => best,
      };
    },
    live(state) {
      const parts = state.newBag();
      return (group) => ({
        add(item, sign) {
          const value = part(item);
          if (value === null) return;
          const key = joined(group, sortKeyOfParts([value], [greatest]));
          if (sign === 1) parts.insert(key, Row.of(value).text);
          else parts.remove(key);
        },
        result() {
          const first = parts.rank(group);
          const isOwn = first < parts.size && startsWith(parts.keyAt(first), group);
          return isOwn ? parseJson(parts.textAt(first)) : null;
        },
        save: () => '',
      });
    },
  };
}
