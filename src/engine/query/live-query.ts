import type { Collection } from '../../collections/collection.js';
import { type Context, type Plan, workOf } from '../../collections/handler.js';
import type { View, Watch } from '../../collections/view.js';
import type { Work } from '../../collections/work.js';
import type { Collect, Source } from '../../commands/query.js';
import { createCollection, define } from '../../kinds/definition.js';
import { type Definition, domainOf, kinds } from '../../kinds/registry.js';
import { parseCanonical } from '../../protocol/canonical.js';
import { invalid, ManymapError, quote } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import type { Limits } from '../../protocol/limits.js';
import { domains } from '../../protocol/options.js';
import { Structure } from '../catalogue.js';
import { compileRead, compileView } from '../dispatch/operations.js';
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

/** Giving it a circuit checks that the steps can be watched. Only the second call builds anything on that circuit. */
export type QueryPlan = (circuit: Circuit) => () => Output;

/** A window that ends later than this is not refilled by walking a view from its start. The view is held instead. */
const longestWalk = 4096;

/**
 * Checks a question against a structure. A view of items that needs no more than its own changes is returned as it
 * is. Anything else gives a plan.
 */
export function compileQuestion(
  structure: Structure,
  question: Question,
  resources: Pick<Resources, 'limits' | 'clock'>,
): View<Collection> | QueryPlan {
  const { steps = [], collect } = question;
  const isBare = steps.length === 0 && collect === undefined;
  const context = contextOf(resources);
  const read = compileRead(structure, question.view, context);
  if (!('view' in read)) {
    if (!isBare)
      throw invalid(`${question.view.op} has one answer, so it can be watched only without steps or collect`);
    return (circuit) => () => ({
      ordered: false,
      single: true,
      items: answerOf(read.plan, read.watch, circuit),
    });
  }
  const { view } = read;
  if (isBare && !view.indexed) return view;
  const open = (source: Source): Origin => originOf(compileView(structure, source.view, context));
  return compileSteps(question, originOf(view), view.indexed === true, open, resources.limits);
}

/** Throws unless a structure of some kind could answer the question. It tries an empty one of each. */
export function checkQuestion(question: Question, resources: Resources): void {
  let fault: { readonly error: unknown; readonly progress: number } | undefined;
  for (const definition of sampleDefinitions()) {
    const collection = createCollection(definition, resources.meter, resources.hasher);
    const structure = new Structure(question.name, collection, 0, false);
    let progress = 1;
    try {
      compileRead(structure, question.view, contextOf(resources));
      progress = 2;
      const compiled = compileQuestion(structure, question, resources);
      if (typeof compiled === 'function') compiled({} as Circuit);
      return;
    } catch (error) {
      // The kind that got furthest has the most to say.
      if (error instanceof ManymapError && error.code === 'wrong_kind') progress--;
      if (fault === undefined || progress > fault.progress) fault = { error, progress };
    } finally {
      collection.release();
    }
  }
  throw fault?.error;
}

/** Every kind, in each of its domains. Other options let no more views through than their defaults do. */
function* sampleDefinitions(): Iterable<Definition> {
  for (const kind of kinds) {
    if (domainOf(define(kind)) === undefined) yield define(kind);
    else for (const domain of domains) yield define(kind, { domain });
  }
}

function contextOf({ limits, clock }: Pick<Resources, 'limits' | 'clock'>): Context {
  return { limits, nowMs: () => clock.nowMs(), source: refuseSource, cancelledOut() {} };
}

function refuseSource(): never {
  throw invalid('from cannot be watched, since it names another structure; give the ranges instead');
}

function compileSteps(
  { name, steps = [], collect }: Question,
  origin: Origin,
  indexed: boolean,
  open: (source: Source) => Origin,
  limits: Limits,
): QueryPlan {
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
