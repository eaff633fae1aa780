import type { Source } from '../../../commands/query.js';
import { invalid } from '../../../protocol/errors.js';
import type { Budget } from '../budget.js';
import type { Circuit, Flow, OrderedFlow } from '../incremental/relation.js';
import type { Stream } from '../stream.js';
import type { Terms } from '../terms.js';

/** The whole meaning of one step. */
export interface Operator {
  /** Runs it once. No more than `wanted` of its items will be read. */
  run(input: Stream, budget: Budget, wanted: number): Stream;
  /** Keeps it current. Throws `invalid_argument` if that cannot be done. */
  live(input: Flow, circuit: Circuit): Flow;
  /** It makes a live view an ordered one. */
  readonly orders?: true;
  /** How many items of its input can matter, if fewer than all. */
  wants?(wanted: number): number;
}

/** A view with its steps, checked. */
export interface SteppedView {
  run(budget: Budget): Stream;
  live(circuit: Circuit): Flow;
}

/** What a step is compiled with. */
export interface Scope {
  /** Names the step in a message, as in `steps[2].limit`. */
  readonly field: string;
  readonly terms: Terms;
  open(source: Source): SteppedView;
}

export function requireOrder(input: Flow, field: string): OrderedFlow {
  if (input.slice !== undefined) return input as OrderedFlow;
  throw invalid(`${field} needs an order to be watched, and its items have none; put a sort step before it`);
}

export function notLive(field: string, advice: string): never {
  throw invalid(`${field} cannot be watched; ${advice}`);
}
