import { Pace, type Work } from '../../../collections/work.js';
import type { StepArguments } from '../../../commands/query.js';
import { type Bytes, lengthOf, textOf } from '../../../protocol/bytes.js';
import type { Json } from '../../../protocol/json.js';
import type { Delta } from '../incremental/delta.js';
import { joined, keyOfText, startsWith } from '../incremental/keys.js';
import type { Keeper, Relation } from '../incremental/relation.js';
import { each, Row } from '../incremental/row.js';
import type { SortedBag } from '../incremental/sorted-bag.js';
import type { State } from '../incremental/state.js';
import { Numbering } from '../numbering.js';
import { type Stream, visit } from '../stream.js';
import type { Part } from '../terms.js';
import { Distinct } from './distinct.js';
import { filtered } from './filter.js';
import type { Operator, Scope } from './operator.js';

export function intersect(source: StepArguments['intersect'], scope: Scope): Operator {
  return membership(source, scope, true);
}

export function except(source: StepArguments['except'], scope: Scope): Operator {
  return membership(source, scope, false);
}

/** Keeps the items whose part is among the other view's items, or those whose part is not. */
function membership(source: StepArguments['intersect'], scope: Scope, keepsMembers: boolean): Operator {
  const part = scope.terms.part(source.path);
  const other = scope.open(source);
  return {
    *run(input, budget): Stream {
      const members = new Numbering(budget);
      yield* visit(other.run(budget), (item) => members.numberOf(item));
      yield* filtered(input, (item) => members.has(part(item)) === keepsMembers);
    },
    live(input, circuit) {
      const members = other.live(circuit);
      const { state } = circuit;
      return {
        all: () => new Membership(input.all(), new Distinct(members.all(), state), part, keepsMembers, state),
      };
    },
  };
}

class Membership implements Relation {
  /** Every item of the input, by its part, to find those that come or go with a member. */
  private items!: SortedBag;

  constructor(
    private readonly input: Relation,
    private readonly members: Distinct,
    private readonly part: Part,
    private readonly keepsMembers: boolean,
    private readonly state: State,
  ) {}

  *load(keeper: Keeper): Work<void> {
    this.items = this.state.newBag();
    yield* this.members.load(keeper);
    yield* this.input.load(keeper);
    yield* visit(this.input.scan(keeper), (item) => this.items.insert(this.keyOf(Row.of(item)), ''));
  }

  /** Items that go are judged by the old members, those that come by the new, and the rest only if a member changed. */
  *advance(): Work<Delta> {
    const { items, members } = this;
    const delta = yield* this.input.advance();
    const removed: Row[] = [];
    const added: Row[] = [];
    yield* each(delta.removed, (row) => {
      items.remove(this.keyOf(row));
      if (this.keeps(row.value, members.counts)) removed.push(row);
    });
    const changed = yield* members.advance();
    yield* this.gather(changed.added, this.keepsMembers ? added : removed);
    yield* this.gather(changed.removed, this.keepsMembers ? removed : added);
    yield* each(delta.added, (row) => {
      items.insert(this.keyOf(row), '');
      if (this.keeps(row.value, members.counts)) added.push(row);
    });
    return { removed, added };
  }

  scan(keeper: Keeper): Stream {
    const counts = keeper.keep(this.members.counts.fork());
    return filtered(this.input.scan(keeper), (item) => this.keeps(item, counts));
  }

  /** Adds the items whose part is one of `parts` to `out`. */
  private *gather(parts: readonly Row[], out: Row[]): Work<void> {
    const { items } = this;
    const pace = new Pace();
    for (const part of parts) {
      const prefix = keyOfText(part.text);
      for (let place = items.rank(prefix); place < items.size; place++) {
        const key = items.keyAt(place);
        if (!startsWith(key, prefix)) break;
        const row = Row.ofText(textOf({ ...key, start: key.start + lengthOf(prefix), end: key.end - 1 }));
        out.push(row);
        if (pace.due(row.steps)) yield;
      }
      if (pace.due(part.steps)) yield;
    }
  }

  private keeps(item: Json, counts: SortedBag): boolean {
    return (counts.get(this.prefixOf(item)) !== undefined) === this.keepsMembers;
  }

  private prefixOf(item: Json): Bytes {
    return keyOfText(Row.of(this.part(item)).text);
  }

  private keyOf({ value, text }: Row): Bytes {
    return joined(this.prefixOf(value), keyOfText(text));
  }
}
