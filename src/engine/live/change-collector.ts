import type { Collection } from '../../collections/collection.js';
import type { Range } from '../../collections/ranges/range.js';
import type { Audience, Follower } from '../../collections/view.js';
import { walkedPerStep } from '../../collections/work.js';
import type { Bytes } from '../../protocol/bytes.js';
import type { ChangeSet } from './change-set.js';
import type { SharedView, StructureViews, Tap } from './shared-view.js';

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
  readonly touched = new Set<SharedView>();
  private visitsLeft = mostVisits;
  private readonly following = new Map<Tap, Following>();

  /** `draft` gives the structure's contents as they are, and as they were before the transaction. */
  constructor(
    private readonly watched: StructureViews,
    private readonly draft: { readonly collection: Collection; before(): Collection },
  ) {}

  ofPoint(first: Bytes, second: Bytes): readonly Follower[] {
    return this.gather((visitor) => this.watched.topics.visitPoint(first, second, visitor));
  }

  ofRange<Change>(range: Range): readonly Follower<Change>[] {
    return this.gather((visitor) => this.watched.topics.visitRange(range, visitor));
  }

  /** The draft now has a new, empty collection. */
  cleared(): void {
    for (const tap of this.watched.taps) {
      const following = this.followingOf(tap);
      following.changes.clear();
      following.follower = undefined;
      this.followerOf(tap)?.cleared?.();
    }
  }

  /** Runs after the last write, while the contents from before the transaction can still be had. */
  settle(expiring: boolean): void {
    const { draft } = this;
    if (this.visitsLeft < 0) for (const tap of this.watched.taps) this.followingOf(tap).changes.overflow();
    let before: Collection | undefined;
    const sides = {
      before(): Collection {
        before ??= draft.before();
        return before;
      },
      after: draft.collection,
      expiring,
    };
    for (const [tap, { changes, follower }] of this.following) {
      // It may have ended during a long write.
      if (!this.watched.taps.has(tap)) continue;
      if (tap.view.idleVisits > mostIdleVisits) changes.overflow();
      follower?.settle();
      tap.input.settle(changes, sides);
      this.touched.add(tap.view);
    }
    before?.release();
    this.release();
  }

  release(): void {
    for (const { changes } of this.following.values()) changes.release();
  }

  private gather<Change>(visit: (visitor: (tap: Tap) => void) => void): readonly Follower<Change>[] {
    const followers: Follower<Change>[] = [];
    if (this.visitsLeft < 0) return followers;
    let visits = 0;
    visit((tap) => {
      if (tap.view.idle && !tap.view.kept) tap.view.idleVisits++;
      visits++;
      const follower = this.followerOf(tap);
      if (follower !== undefined) followers.push(follower as Follower<Change>);
    });
    // The first follower's work is in proportion to the write's own.
    const further = Math.max(visits - 1, 0);
    this.visitsLeft -= further;
    this.draft.collection.effort.walked += further * walkedPerStep;
    return followers;
  }

  private followingOf(tap: Tap): Following {
    let following = this.following.get(tap);
    if (following === undefined) {
      following = { changes: tap.input.newChangeSet(), follower: undefined };
      this.following.set(tap, following);
    }
    return following;
  }

  private followerOf(tap: Tap): Follower | undefined {
    const following = this.followingOf(tap);
    following.follower ??= tap.input.followed.follow?.(this.draft.collection, following.changes);
    return following.follower;
  }
}
