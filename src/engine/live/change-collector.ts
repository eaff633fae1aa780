import type { Collection } from '../../collections/collection.js';
import { Pager } from '../../collections/pager.js';
import type { Range } from '../../collections/ranges/range.js';
import type { Audience, Follower } from '../../collections/view.js';
import { walkedPerStep } from '../../collections/work.js';
import { type Bytes, sameBytes } from '../../protocol/bytes.js';
import type { ChangeSet, ChangeSummary } from './change-set.js';
import { partBounds, type SharedView, type StructureViews } from './shared-view.js';

/** A large commit under thousands of views would hold up everyone. Past this, they all get snapshots, in slices. */
const mostVisits = 100_000;
/** A view without subscribers is followed through this many writes, and then is no longer worth resuming. */
const mostIdleVisits = 20_000;

interface Following {
  readonly changes: ChangeSet;
  follower: Follower | undefined;
}

/** What one transaction's writes to one structure mean for its live views. */
export class ChangeCollector implements Audience {
  /** Filled by `settle`. */
  readonly summaries: [SharedView, ChangeSummary][] = [];
  private visitsLeft = mostVisits;
  private readonly following = new Map<SharedView, Following>();

  /** `draft` gives the structure's contents as they are, and as they were before the transaction. */
  constructor(
    private readonly watched: StructureViews,
    private readonly draft: { readonly collection: Collection; before(): Collection },
  ) {}

  ofPoint(first: Bytes, second: Bytes): readonly Follower[] {
    return this.gather((visitor) => this.watched.topics.visitPoint(first, second, visitor));
  }

  ofRange(range: Range): readonly Follower[] {
    return this.gather((visitor) => this.watched.topics.visitRange(range, visitor));
  }

  /** The draft now has a new, empty collection. */
  cleared(): void {
    for (const view of this.watched.views.values()) {
      const following = this.followingOf(view);
      following.changes.clear();
      following.follower = undefined;
      this.followerOf(view).cleared?.();
    }
  }

  /** Runs after the last write, while the contents from before the transaction can still be had. */
  settle(): void {
    if (this.visitsLeft < 0)
      for (const view of this.watched.views.values()) this.followingOf(view).changes.overflow();
    let before: Collection | undefined;
    for (const [view, { changes, follower }] of this.following) {
      if (view.idleVisits > mostIdleVisits) changes.overflow();
      follower?.settle();
      const summary = changes.summary();
      if (summary.type === 'changes' && summary.doubtful) {
        before ??= this.draft.before();
        if (isUnchanged(view, before, summary.onlyClears ? undefined : this.draft.collection)) continue;
      }
      if (summary.type !== 'nothing') this.summaries.push([view, summary]);
    }
    before?.release();
    this.release();
  }

  release(): void {
    for (const { changes } of this.following.values()) changes.release();
  }

  private gather(visit: (visitor: (view: SharedView) => void) => void): readonly Follower[] {
    const followers: Follower[] = [];
    if (this.visitsLeft < 0) return followers;
    visit((view) => {
      if (view.feed.idle) view.idleVisits++;
      followers.push(this.followerOf(view));
    });
    // The first follower's work is in proportion to the write's own.
    const further = Math.max(followers.length - 1, 0);
    this.visitsLeft -= further;
    this.draft.collection.effort.walked += further * walkedPerStep;
    return followers;
  }

  private followingOf(view: SharedView): Following {
    let following = this.following.get(view);
    if (following === undefined) {
      following = { changes: view.newChangeSet(), follower: undefined };
      this.following.set(view, following);
    }
    return following;
  }

  private followerOf(view: SharedView): Follower {
    const following = this.followingOf(view);
    following.follower ??= view.follow(this.draft.collection, following.changes);
    return following.follower;
  }
}

/**
 * Settles the rare doubt that changes leave: a `clear` of a view that may have been empty, or items
 * taken out and put back, perhaps in the same order. It takes one bounded look at each side, and a
 * view too large for that counts as changed, which costs its subscribers a message but no truth.
 */
function isUnchanged(view: SharedView, before: Collection, after: Collection | undefined): boolean {
  try {
    if (after === undefined) return view.items(before).seek() === 'end';
    const [old, now] = [before, after].map((collection) =>
      new Pager(view.items(collection)).step(partBounds),
    );
    return (
      old !== undefined && now !== undefined && !old.more && !now.more && sameBytes(old.items, now.items)
    );
  } catch {
    // The view's steps made an item past a limit.
    return false;
  }
}
