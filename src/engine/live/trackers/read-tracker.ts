import type { Collection } from '../../../collections/collection.js';
import type { Items } from '../../../collections/items.js';
import { Pager } from '../../../collections/pager.js';
import type { View } from '../../../collections/view.js';
import { sameBytes } from '../../../protocol/bytes.js';
import type { Structure } from '../../catalogue.js';
import type { Keeper } from '../../query/incremental/relation.js';
import type { Resources } from '../../resources.js';
import { ChangeSet, type ChangeSummary } from '../change-set.js';
import { type Input, type Outlet, partBounds, type Sides, type Tracker } from './tracker.js';

/** Tracks a read of items with no steps. Its changes are sent as the structure describes them, and it holds nothing. */
export class ReadTracker implements Tracker, Input {
  readonly inputs = [this];
  readonly behindAt = undefined;
  private summary: ChangeSummary | undefined = undefined;

  constructor(
    private readonly resources: Resources,
    private readonly structure: Structure,
    readonly followed: View<Collection>,
    private readonly outlet: Outlet,
  ) {}

  start(): void {}

  admit(): void {}

  stop(): void {}

  newChangeSet(): ChangeSet {
    const changes = new ChangeSet(
      this.resources,
      this.followed.ordered,
      this.resources.limits.maxChangeBytes,
    );
    if (this.outlet.restarting) changes.overflow();
    return changes;
  }

  settle(changes: ChangeSet, sides: Sides): void {
    const summary = changes.summary(sides.expiring);
    const isVoid =
      summary.type === 'changes' && summary.doubtful && this.isUnchanged(sides, summary.onlyClears);
    this.summary = isVoid ? undefined : summary;
  }

  committed(partly: boolean): void {
    const { summary, outlet } = this;
    this.summary = undefined;
    if (partly || summary?.type === 'overflow') outlet.restart();
    else if (summary?.type === 'changes') outlet.send(this.structure.revision, summary.json);
  }

  items(keeper: Keeper): Items {
    return this.followed.items(keeper.keep(this.structure.collection.hold()));
  }

  /**
   * Settles the rare doubt that changes leave: a `clear` of a view that may have been empty, or items
   * taken out and put back, perhaps in the same order. It takes one bounded look at each side, and a
   * view too large for that counts as changed, which costs its subscribers a message but no truth.
   */
  private isUnchanged(sides: Sides, onlyClears: boolean): boolean {
    const view = this.followed;
    if (onlyClears) return view.items(sides.before()).seek() === 'end';
    const [old, now] = [sides.before(), sides.after].map((collection) =>
      new Pager(view.items(collection)).step(partBounds),
    );
    return (
      old !== undefined && now !== undefined && !old.more && !now.more && sameBytes(old.items, now.items)
    );
  }
}
