import type { Collection } from '../../collections/collection.js';
import { count } from '../../collections/handler.js';
import { type Items, limited, skipping } from '../../collections/items.js';
import type { View } from '../../collections/view.js';
import { stepsPerYield, type Work } from '../../collections/work.js';
import type { Into, Source } from '../../commands/query.js';
import { define } from '../../kinds/definition.js';
import type { Check } from '../../protocol/commands/declaration.js';
import { invalid, ManymapError, quote } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import type { Limits } from '../../protocol/limits.js';
import type { Success } from '../../protocol/reply.js';
import type { Catalogue, Structure } from '../catalogue.js';
import type { Locks } from '../coordination/locks.js';
import type { CallOf, Pending } from '../dispatch/call.js';
import { checkRead } from '../dispatch/guards.js';
import { compileView } from '../dispatch/operations.js';
import { checkReplySize } from '../dispatch/replies.js';
import { atRevision, beginRead } from '../read/long-read.js';
import type { ReadContext } from '../read/read-context.js';
import type { Reader } from '../read/reader.js';
import type { Resources } from '../resources.js';
import type { Executor } from '../write/executor.js';
import { checkLoadOptions, loadItems } from '../write/load.js';
import type { Transaction } from '../write/transaction.js';
import { Budget } from './budget.js';
import { compileCollector } from './collectors.js';
import { type Origin, Steps } from './pipeline.js';
import { windowIn } from './steps/window.js';
import { type Stream, StreamItems } from './stream.js';
import { Terms } from './terms.js';
import { needsSteps, originOver } from './view-items.js';

/** Starts the query's items from the beginning. */
type Start = (budget: Budget, wanted?: number) => Stream;

function* checked(reply: Work<Success>, limits: Limits): Work<Success> {
  return checkReplySize(yield* reply, limits);
}

/** Runs one-off queries. Every structure that one names is held before it starts, so all are read at one moment. */
export class Queries {
  constructor(
    private readonly resources: Resources,
    private readonly catalogue: Catalogue,
    private readonly locks: Locks,
    private readonly reader: Reader,
    private readonly executor: Executor,
  ) {}

  run(call: CallOf<'query'>, structure: Structure, check: Check): Pending {
    const { command, caller } = call;
    const { revision } = structure;
    return this.reader.withContext((context) => {
      const terms = new Terms(context.limits);
      const { start, window } = this.compile(call, terms, context);
      const collector = command.collect === undefined ? undefined : compileCollector(command.collect, terms);
      const isPaged = command.limit !== undefined || command.cursor !== undefined;
      if (isPaged && collector !== undefined && collector.type !== 'items')
        throw invalid('limit and cursor are for a query that gives items; use a {"limit":n} step');
      if (collector?.type === 'into') return this.build(call, collector.into, start, context);
      if (command.idempotencyKey !== undefined)
        throw invalid('idempotencyKey is for a query that collects into a structure');
      checkRead(this.locks, structure, command);
      const request = { rights: caller.rights, command, check, revision, context };
      if (window !== undefined) return this.reader.deliver(call, this.reader.paging.first(request, window()));
      const budget = context.keep(new Budget(this.resources));
      const stream = start(budget, collector?.wanted);
      const result =
        collector?.type === 'value'
          ? beginRead(
              checked(atRevision(collector.reduce(stream, budget), revision), context.limits),
              context,
            )
          : this.reader.paging.first(request, new StreamItems(collector?.stage(stream, budget) ?? stream));
      return this.reader.deliver(call, result);
    });
  }

  /** A query that only skips and limits has a `window`, which gives its items as they are stored, with none parsed. */
  private compile(
    { command }: CallOf<'query'>,
    terms: Terms,
    context: ReadContext,
  ): { start: Start; window?: () => Items } {
    const viewOf = ({ name, view }: Source): View<Collection> =>
      compileView(this.catalogue.require(name), view, context);
    // An item costs more the more terms it must pass.
    const weight = (): number => 1 + (terms.count >> 4);
    const open = (source: Source): Origin => originOver(viewOf(source), context.source(source.name), weight);
    const view = viewOf(command);
    const collection = context.source(command.name);
    const steps = new Steps(originOver(view, collection, weight), command.steps ?? [], terms, open);
    const kept =
      command.collect === undefined && !needsSteps(view) ? windowIn(command.steps ?? []) : undefined;
    return {
      start: (budget, wanted) => steps.run(budget, wanted),
      window: kept && (() => limited(skipping(view.items(collection), kept.from), kept.to - kept.from)),
    };
  }

  private build(call: CallOf<'query'>, into: Into, start: Start, context: ReadContext): Pending {
    const { resources } = this;
    const definition = define(into.kind, into.options);
    checkLoadOptions(into.kind, into);
    if (this.catalogue.find(into.name) !== undefined) {
      throw new ManymapError(
        'conflict',
        `${quote(into.name)} exists; collect into a new name, then copy it with replace`,
      );
    }
    checkRead(this.locks, undefined, call.command);
    let budget: Budget | undefined;

    function* work(transaction: Transaction): Work<Success> {
      budget?.release();
      budget = context.keep(new Budget(resources));
      const target = transaction.create(into.name, definition, into.immutable ?? false);
      let items: Json[] = [];
      let loaded = 0;
      function* load(): Work<void> {
        yield* loadItems(transaction, target, items, into, (item) => `collect.into, item ${loaded + item}`);
        loaded += items.length;
        items = [];
      }
      for (const item of start(budget)) {
        if (item !== undefined && items.push(item) < stepsPerYield) continue;
        yield* load();
        yield;
      }
      yield* load();
      return { result: count(transaction.read(target).size), revision: transaction.revisionOf(target) };
    }

    return this.executor.runAlone(call, {
      prepare: (transaction) => () => work(transaction),
      names: () => [into.name],
      release: () => context.release(),
    });
  }
}
