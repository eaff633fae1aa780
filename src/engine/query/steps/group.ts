import { Pace, type Work } from '../../../collections/work.js';
import type { StepArguments } from '../../../commands/query.js';
import { textOf } from '../../../protocol/bytes.js';
import type { Json } from '../../../protocol/json.js';
import type { Delta } from '../incremental/delta.js';
import { keyOfText } from '../incremental/keys.js';
import type { Keeper, Relation } from '../incremental/relation.js';
import { each, Row } from '../incremental/row.js';
import { parsedBetween } from '../incremental/sorted.js';
import type { SortedBag } from '../incremental/sorted-bag.js';
import type { State } from '../incremental/state.js';
import { Numbering } from '../numbering.js';
import { type Stream, visit } from '../stream.js';
import type { Part } from '../terms.js';
import { type Accumulator, compileTotal, type Ledger, type OpenLedger, type Totalling } from '../totals.js';
import type { Operator, Scope } from './operator.js';

/** About what a group takes on the heap beside its key. */
const groupBytes = 96;

export function group({ by, collect }: StepArguments['group'], { terms, field }: Scope): Operator {
  const keyOf = terms.part(by);
  const total = compileTotal(collect, terms, `${field}.collect`);
  return {
    *run(input, budget): Stream {
      const numbering = new Numbering(budget);
      const groups: { readonly key: Json; readonly total: Accumulator }[] = [];
      yield* visit(input, (item) => {
        const key = keyOf(item);
        const number = numbering.numberOf(key);
        if (number === groups.length) {
          budget.hold(groupBytes);
          groups.push({ key: budget.held(key), total: total.once(budget) });
        }
        groups[number].total.add(item);
      });
      const pace = new Pace();
      for (const each of groups) {
        yield [each.key, each.total.result()];
        if (pace.due()) yield;
      }
    },
    live: (input, { state }) => ({ all: () => new Groups(input.all(), keyOf, total, state) }),
  };
}

/** A group that is being changed. */
interface OpenGroup {
  size: number;
  readonly ledger: Ledger;
  /** Its result before, if it existed. */
  readonly old: string | undefined;
}

/** While loading, groups are put away whenever this many are open. */
const mostOpen = 1024;

class Groups implements Relation {
  /** For each key, three lines: the group's result, its size, and its ledger as saved. */
  private groups!: SortedBag;
  private openLedger!: OpenLedger;
  private readonly open = new Map<string, OpenGroup>();

  constructor(
    private readonly input: Relation,
    private readonly keyOf: Part,
    private readonly total: Totalling,
    private readonly state: State,
  ) {}

  *load(keeper: Keeper): Work<void> {
    this.open.clear();
    this.groups = this.state.newBag();
    this.openLedger = this.total.live(this.state);
    yield* this.input.load(keeper);
    for (const item of this.input.scan(keeper)) {
      if (item !== undefined) this.count(item, 1);
      else if (this.open.size < mostOpen) yield;
      else yield* this.putAway(false);
    }
    yield* this.putAway(false);
    // A sum may be too large only on the way, so none is worked out until all of its parts are in.
    const pace = new Pace();
    for (let place = 0; place < this.groups.size; place++) {
      const key = textOf(this.groups.keyAt(place)).slice(0, -1);
      this.opened(key);
      yield* this.putAway(true);
      if (pace.due(4 + (key.length >> 7))) yield;
    }
  }

  *advance(): Work<Delta> {
    const { removed, added } = yield* this.input.advance();
    yield* each(removed, ({ value }) => this.count(value, -1));
    yield* each(added, ({ value }) => this.count(value, 1));
    return yield* this.putAway(true);
  }

  scan(keeper: Keeper): Stream {
    const groups = keeper.keep(this.groups.fork());
    const itemAt = (place: number): string =>
      `[${textOf(groups.keyAt(place)).slice(0, -1)},${groups.textAt(place).split('\n', 1)}]`;
    return parsedBetween(0, groups.size, itemAt);
  }

  private count(item: Json, sign: 1 | -1): void {
    const group = this.opened(Row.of(this.keyOf(item)).text);
    group.size += sign;
    group.ledger.add(item, sign);
  }

  private opened(keyText: string): OpenGroup {
    let group = this.open.get(keyText);
    if (group === undefined) {
      const key = keyOfText(keyText);
      const [old, size = 0, saved] = this.groups.get(key)?.split('\n') ?? [];
      group = { size: Number(size), ledger: this.openLedger(key, saved), old };
      this.open.set(keyText, group);
    }
    return group;
  }

  private *putAway(withResults: boolean): Work<Delta> {
    const removed: Row[] = [];
    const added: Row[] = [];
    const pace = new Pace();
    for (const [keyText, group] of this.open) {
      const { old, size, ledger } = group;
      const key = keyOfText(keyText);
      const result = size > 0 && withResults ? Row.of(ledger.result()).text : undefined;
      this.groups.update(key, () => (size > 0 ? `${result ?? ''}\n${size}\n${ledger.save()}` : undefined));
      if (old !== result && old) removed.push(Row.ofText(`[${keyText},${old}]`, group));
      if (old !== result && result) added.push(Row.ofText(`[${keyText},${result}]`, group));
      if (pace.due(4 + (keyText.length >> 7))) yield;
    }
    this.open.clear();
    return { removed, added };
  }
}
