import { z } from 'zod';
import { type Source, type Step, type StepArguments, step as stepSchema } from '../../commands/query.js';
import { describeIssue } from '../../protocol/commands/issues.js';
import { invalid } from '../../protocol/errors.js';
import { isJsonObject } from '../../protocol/json.js';
import type { Budget } from './budget.js';
import { type Circuit, type Flow, unbounded } from './incremental/relation.js';
import { append } from './steps/append.js';
import { distinct } from './steps/distinct.js';
import { filter } from './steps/filter.js';
import { flatten } from './steps/flatten.js';
import { group } from './steps/group.js';
import { except, intersect } from './steps/membership.js';
import type { Operator, Scope, SteppedView } from './steps/operator.js';
import { partition } from './steps/partition.js';
import { product } from './steps/product.js';
import { reverse } from './steps/reverse.js';
import { sort } from './steps/sort.js';
import { transform } from './steps/transform.js';
import { limit, skip } from './steps/window.js';
import type { Stream } from './stream.js';
import type { Terms } from './terms.js';

const operators: {
  readonly [Name in keyof StepArguments]: (given: StepArguments[Name], scope: Scope) => Operator;
} = {
  filter,
  transform,
  flatten,
  reverse,
  distinct,
  sort,
  skip,
  limit,
  partition,
  group,
  append,
  intersect,
  except,
  product,
};

/** A view before any steps. */
export interface Origin {
  /** It passes over the first `skipped` items, and no more than `wanted` of the rest will be read. */
  run(budget: Budget, skipped: number, wanted: number): Stream;
  live(circuit: Circuit): Flow;
}

/** For the half of an origin that its query never uses. */
export function unreachable(): never {
  throw new Error('a query was used in a way that it was not compiled for');
}

/** Checks the view of a source. `field` names the step that has it, and is empty for the query's own. */
export type OpenView = (source: Source, field: string) => Origin;

/** The steps of a query, or of a source inside one, over their view. */
export class Steps implements SteppedView {
  private readonly steps: { readonly field: string; readonly operator: Operator }[] = [];
  /** What a `skip` at the very start passes over, which a view can often do without reading. */
  private readonly skipped: number;

  constructor(
    private readonly origin: Origin,
    steps: readonly Step[],
    terms: Terms,
    openView: OpenView,
    within = '',
  ) {
    for (const [at, step] of steps.entries()) {
      terms.add();
      const place = `${within}${within && '.'}steps[${at}]`;
      if (within !== '') checkInnerStep(step, place);
      const [[name, given]] = Object.entries(step);
      const field = `${place}.${name}`;
      const open = (source: Source): SteppedView =>
        new Steps(openView(source, field), source.steps ?? [], terms, openView, field);
      const operator = operators[name as keyof StepArguments](given as never, { field, terms, open });
      this.steps.push({ field, operator });
    }
    this.skipped = steps.length > 0 && 'skip' in steps[0] ? steps[0].skip : 0;
  }

  /** Whether a step makes a live view an ordered one. */
  get orders(): boolean {
    return this.steps.some(({ operator }) => operator.orders);
  }

  /** No more than `wanted` of its items will be read. */
  run(budget: Budget, wanted = unbounded): Stream {
    const first = this.skipped > 0 ? 1 : 0;
    const runUpTo = (end: number, read: number): Stream => {
      if (end === first) return this.origin.run(budget, this.skipped, read);
      const { operator } = this.steps[end - 1];
      return operator.run(runUpTo(end - 1, operator.wants?.(read) ?? unbounded), budget, read);
    };
    return runUpTo(this.steps.length, wanted);
  }

  /** With `keepsOrder`, it throws if the last step to lose the order has no `sort` after it. */
  live(circuit: Circuit, keepsOrder = false): Flow {
    let flow = this.origin.live(circuit);
    let loser = '';
    for (const { field, operator } of this.steps) {
      const next = operator.live(flow, circuit);
      if (flow.slice !== undefined && next.slice === undefined) loser = field;
      flow = next;
    }
    if (keepsOrder && flow.slice === undefined)
      throw invalid(`${loser} loses the order of an ordered view; put a sort step after it`);
    return flow;
  }
}

function checkInnerStep(step: unknown, place: string): void {
  if (!isJsonObject(step)) throw invalid(`${place} must be a step, such as {"limit":10}`);
  if (!z.validate(stepSchema, step)) throw invalid(`${place}: ${describeIssue('a step', stepSchema, step)}`);
}
