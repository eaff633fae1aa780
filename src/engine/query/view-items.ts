import type { Collection } from '../../collections/collection.js';
import { type Items, skipping } from '../../collections/items.js';
import type { DerivedOrder, View } from '../../collections/view.js';
import type { Step } from '../../commands/query.js';
import { defaultLimits, limitDeclarations } from '../../protocol/limits.js';
import type { Resources } from '../resources.js';
import { Budget } from './budget.js';
import type { Keeper } from './incremental/relation.js';
import { type Origin, Steps, unreachable } from './pipeline.js';
import { sliced } from './steps/window.js';
import { StreamItems, streamOf } from './stream.js';
import { Terms } from './terms.js';

/** Their operands have been checked already, against limits that may be higher than the defaults. */
const ownLimits = {
  ...defaultLimits,
  maxValueBytes: limitDeclarations.maxValueBytes.most,
  maxDepth: limitDeclarations.maxDepth.most,
};

/** The steps that make a view of its base, which `origin` stands for. They count toward no limit of the caller's. */
export function stepsOf(order: DerivedOrder<Collection>, origin: Origin): Steps {
  return new Steps(origin, order.steps as Step[], new Terms(ownLimits), unreachable);
}

/** A view as the start of a one-off query. `weight` says what each of its items counts for as work. */
export function originOver(view: View<Collection>, collection: Collection, weight = () => 1): Origin {
  const { order } = view;
  return {
    run(budget, skipped, wanted) {
      if (order?.type !== 'derived' || !order.needsSteps)
        return streamOf(skipping(view.items(collection), skipped), (units) => budget.spend(units * weight()));
      const steps = stepsOf(order, originOver(order.base, collection, weight));
      return sliced(steps.run(budget, skipped + wanted), skipped, skipped + wanted);
    },
    live: unreachable,
  };
}

export function needsSteps({ order }: View<Collection>): boolean {
  return order?.type === 'derived' && order.needsSteps;
}

/** The items of a read. One that has to sort them does so as a query would, and `keeper` holds the memory for that. */
export function itemsOf(
  view: View<Collection>,
  collection: Collection,
  resources: Resources,
  keeper: Keeper,
): Items {
  if (!needsSteps(view)) return view.items(collection);
  const budget = keeper.keep(new Budget(resources));
  return new StreamItems(originOver(view, collection).run(budget, 0, Number.POSITIVE_INFINITY));
}
