import type { Collection } from '../../collections/collection.js';
import type { Context } from '../../collections/handler.js';
import type { Items } from '../../collections/items.js';
import { type PageBounds, Pager } from '../../collections/pager.js';
import type { Changes, Follower, View } from '../../collections/view.js';
import type { ViewFields } from '../../protocol/commands/fields.js';
import { ManymapError } from '../../protocol/errors.js';
import type { Position } from '../../protocol/events.js';
import { nullBytes } from '../../protocol/reply.js';
import type { Cancel } from '../background/scheduler.js';
import type { Structure } from '../catalogue.js';
import { compileView } from '../dispatch/operations.js';
import type { LiveSteps } from '../query/live-steps.js';
import type { Resources } from '../resources.js';
import { ChangeSet } from './change-set.js';
import { Feed } from './feed.js';
import type { FeedSource, Snapshot } from './feed-source.js';
import { Topics } from './topics.js';

/** One message of a snapshot. */
export const partBounds: PageBounds = {
  mostItems: Number.POSITIVE_INFINITY,
  enoughBytes: 64 * 1024,
  mostBytes: 256 * 1024 * 1024,
  whole: false,
  tooLarge: () => new ManymapError('too_large', 'one item of the view is too large to send'),
};

/** The live views of one structure. */
export class StructureViews {
  /** By their signatures. */
  readonly views = new Map<string, SharedView>();
  readonly topics = new Topics<SharedView>();
}

export interface ViewRequest {
  /** The same for requests that mean the same view. */
  readonly signature: string;
  readonly fields: ViewFields;
  readonly steps: LiveSteps | undefined;
}

export function positionOf({ history, revision }: Structure): Position {
  return { history, revision };
}

/** A view of a structure that has subscribers, or had some lately: the source of its feed. */
export class SharedView implements FeedSource {
  readonly feed: Feed;
  /** The writes that it has followed since its last subscriber left. */
  idleVisits = 0;
  /** A commit on its way to the store will give its subscribers snapshots, so later ones need not be described. */
  restarting = false;
  private view: View<Collection>;
  private unlist: (() => void) | undefined = undefined;

  /** Throws if the request does not fit the structure. */
  constructor(
    private readonly resources: Resources,
    private readonly context: Context,
    public structure: Structure,
    readonly request: ViewRequest,
    readonly serial: number,
    readonly onIdle: () => void,
  ) {
    this.view = compileView(structure, request.fields, context);
    this.feed = new Feed(resources, this, positionOf(structure));
  }

  /** Whether commits reach it. */
  get listed(): boolean {
    return this.unlist !== undefined;
  }

  listIn(watched: StructureViews): void {
    const leaveTopic = watched.topics.add(this.view.topic(), this);
    watched.views.set(this.request.signature, this);
    this.unlist = () => {
      leaveTopic();
      watched.views.delete(this.request.signature);
    };
  }

  delist(): void {
    this.unlist?.();
    this.unlist = undefined;
  }

  /** Turns to other contents, whose kind or equivalences may differ. False if the view does not fit them. */
  moveTo(structure: Structure): boolean {
    try {
      this.view = compileView(structure, this.request.fields, this.context);
    } catch (error) {
      if (error instanceof ManymapError) return false;
      throw error;
    }
    this.structure = structure;
    return true;
  }

  items(collection: Collection): Items {
    const items = this.view.items(collection);
    return this.request.steps?.over(items) ?? items;
  }

  /** Steps drop and merge items, which leaves no places to speak of, so a view with steps is a bag. */
  newChangeSet(): ChangeSet {
    const { steps } = this.request;
    const { history, meter } = this.resources;
    const count = (bytes: number): boolean => {
      if (bytes > 0) meter.effort.steps += bytes >> 7;
      return history.countPending(bytes);
    };
    const changes = new ChangeSet(
      this.view.ordered && steps === undefined,
      this.resources.limits.maxChangeBytes,
      steps?.refine,
      count,
    );
    if (this.restarting) changes.overflow();
    return changes;
  }

  follow(collection: Collection, changes: Changes): Follower {
    return this.view.follow(collection, changes);
  }

  snapshot(): Snapshot | undefined {
    // The feed of a view that is not listed is about to end or restart, which is all that its subscribers need.
    if (!this.listed) return undefined;
    const { structure, feed } = this;
    const group = structure.lastCommit;
    const at = positionOf(structure);
    const collection = structure.collection.hold();
    const pager = new Pager(this.items(collection));
    let released = false;
    let cancel: Cancel | undefined;
    return {
      read: (deliver) =>
        group.whenDurable(
          ({ error }) => {
            if (released) return;
            if (error !== undefined) return deliver({ failed: 'unavailable' });
            feed.advance(at);
            cancel = this.resources.scheduler.run(pager.page(partBounds), (outcome) => {
              if (released) return;
              if ('value' in outcome) deliver({ at, items: outcome.value.items, last: !outcome.value.more });
              else
                deliver({
                  failed:
                    this.resources.explain(outcome.error).code === 'too_large' ? 'too_large' : 'unavailable',
                });
            });
          },
          { result: nullBytes },
        ),
      release() {
        released = true;
        cancel?.(undefined);
        collection.release();
      },
    };
  }
}
