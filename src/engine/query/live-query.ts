import type { Collection } from '../../collections/collection.js';
import { type Context, type Plan, workOf } from '../../collections/handler.js';
import type { View, Watch } from '../../collections/view.js';
import type { Work } from '../../collections/work.js';
import type { Collect, Source } from '../../commands/query.js';
import { parseCanonical } from '../../protocol/canonical.js';
import { invalid, ManymapError, quote } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import type { Limits } from '../../protocol/limits.js';
import type { Structure } from '../catalogue.js';
import { checkWatchedRead, compileRead, compileView } from '../dispatch/operations.js';
import type { Resources } from '../resources.js';
import { compileCollector, someOf } from './collectors.js';
import {
  type Circuit,
  type Flow,
  type OrderedFlow,
  type Relation,
  type Sequence,
  unbounded,
} from './incremental/relation.js';
import { OneResult } from './incremental/result.js';
import { Sorted } from './incremental/sorted.js';
import { SortedWindow, ViewBag, ViewList } from './incremental/sources.js';
import { type OpenView, type Origin, Steps, unreachable } from './pipeline.js';
import { sortedFlow } from './steps/sort.js';
import { windowOf } from './steps/window.js';
import { Terms } from './terms.js';
import { stepsOf } from './view-items.js';

/** What a subscriber asks for. */
export interface Question extends Source {
  readonly collect?: Collect;
}

/** What the subscribers of a question are shown. */
export type Output =
  | { readonly ordered: false; readonly single: boolean; readonly items: Relation }
  | { readonly ordered: true; readonly single: boolean; readonly items: Sequence };

/** A window that ends later than this is not refilled by walking a view from its start. The view is held instead. */
const longestWalk = 4096;

/**
 * Checks a question against a structure. A view of items that needs no more than its own changes is returned as it
 * is. Anything else gives the function that builds its steps.
 */
export function compileQuestion(
  structure: Structure,
  question: Question,
  { limits, clock }: Pick<Resources, 'limits' | 'clock'>,
): View<Collection> | ((circuit: Circuit) => Output) {
  const { steps = [], collect } = question;
  const isBare = steps.length === 0 && collect === undefined;
  const context: Context = { limits, nowMs: () => clock.nowMs(), source: refuseSource, cancelledOut() {} };
  const read = compileRead(structure, question.view, context);
  if (!('view' in read)) {
    if (!isBare)
      throw invalid(`${question.view.op} has one answer, so it can be watched only without steps or collect`);
    return (circuit) => ({ ordered: false, single: true, items: answerOf(read.plan, read.watch, circuit) });
  }
  const { view } = read;
  if (isBare && !view.indexed) return view;
  const open = (source: Source): Origin => originOf(compileView(structure, source.view, context));
  const plan = compileSteps(question, originOf(view), view.indexed === true, open, limits);
  return (circuit) => plan(circuit)();
}

/** Throws for a question that no structure could answer. */
export function checkQuestion(question: Question, limits: Limits): void {
  const { view, steps = [], collect } = question;
  const open = (source: Source): Origin => {
    checkWatchedRead(source.view, true);
    return anyOrigin;
  };
  checkWatchedRead(view, steps.length > 0 || collect !== undefined);
  compileSteps(question, anyOrigin, false, open, limits)({} as Circuit);
}

/** Stands for a view that has an order. Steps can be checked against it, and nothing more. */
const anyOrigin: Origin = { run: unreachable, live: () => ({ all: unreachable, slice: unreachable }) };

function refuseSource(): never {
  throw invalid('from cannot be watched, since it names another structure; give the ranges instead');
}

/** Giving it a circuit checks that the steps can be watched. Only the last call builds anything. */
function compileSteps(
  { name, steps = [], collect }: Question,
  origin: Origin,
  indexed: boolean,
  open: (source: Source) => Origin,
  limits: Limits,
): (circuit: Circuit) => () => Output {
  const openOwn: OpenView = (source, field) => {
    if (source.name === name) return open(source);
    throw invalid(`${field} can be watched only with the subscription's own structure, ${quote(name)}`);
  };
  const terms = new Terms(limits);
  const pipeline = new Steps(origin, steps, terms, openOwn);
  const collector = collect === undefined ? undefined : compileCollector(collect, terms);
  const ordered = indexed || pipeline.orders;
  return (circuit) => {
    const flow = pipeline.live(circuit, ordered);
    const result = collector?.live(flow, circuit);
    if (result !== undefined) return () => ({ ordered, single: true, items: result() });
    if (!ordered) return () => ({ ordered, single: false, items: flow.all() });
    return () => ({ ordered, single: false, items: (flow as OrderedFlow).slice(0, unbounded) });
  };
}

function originOf(view: View<Collection>): Origin {
  return { run: unreachable, live: (circuit) => flowOf(view, circuit) };
}

/** The cheapest ways to follow a view, by what the structure knows of its order. */
function flowOf(view: View<Collection>, circuit: Circuit): Flow {
  const { order } = view;
  const all = (): Relation => new ViewBag(view, circuit);
  switch (order?.type) {
    case undefined:
      return { all };
    case 'derived':
      return stepsOf(order, originOf(order.base)).live(circuit);
    case 'listed':
      return {
        all,
        slice: (from, to) => windowOf(new ViewList(view, order, circuit), from, to),
        reversed: () => flowOf(order.reversed(), circuit) as OrderedFlow,
      };
    case 'sorted': {
      const whole = sortedFlow(all, order.keyOf, circuit.state);
      const refills = (to: number): boolean => to <= longestWalk || (order.skipsFast && to < unbounded);
      return {
        ...whole,
        slice: (from, to) =>
          refills(to) ? new SortedWindow(view, order, circuit, from, to) : whole.slice(from, to),
        reversed: () => flowOf(order.reversed(), circuit) as OrderedFlow,
      };
    }
  }
}

/** Keeps the one answer of a read current. */
function answerOf(plan: Plan<Collection>, watch: Watch<Collection>, circuit: Circuit): Sequence {
  if ('anyOf' in watch) return someOf(new ViewBag(watch.anyOf, circuit), () => true, true);
  if ('placeIn' in watch) {
    const sorted = new Sorted(new ViewBag(watch.placeIn, circuit), watch.keyOf, circuit.state);
    return OneResult.after(sorted, () => {
      const item = watch.itemIn(circuit.collection());
      return item === undefined ? null : sorted.rankOf(item);
    });
  }
  circuit.follow({ topic: () => watch.topic }, false);
  function* read(): Work<Json> {
    try {
      return parseCanonical(yield* workOf(plan(circuit.collection())));
    } catch (error) {
      // Its fields have been checked, so this is a place that does not exist at present.
      if (error instanceof ManymapError && error.code === 'invalid_argument') return null;
      throw error;
    }
  }
  return new OneResult({ load: read, advance: read });
}
