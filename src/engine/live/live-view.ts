import type { Collection } from '../../collections/collection.js';
import type { Items } from '../../collections/items.js';
import { type PageBounds, Pager } from '../../collections/pager.js';
import type { Changes, Follower, View } from '../../collections/view.js';
import type { ViewFields } from '../../protocol/commands/fields.js';
import { ManymapError } from '../../protocol/errors.js';
import type { Position } from '../../protocol/events.js';
import { nullBytes } from '../../protocol/reply.js';
import type { Cancel } from '../background/scheduler.js';
import type { Structure } from '../catalogue.js';
import { viewOf } from '../dispatch/operations.js';
import type { LiveSteps } from '../query/live-steps.js';
import { Reading } from '../read/reading.js';
import type { State } from '../state.js';
import { ChangeSet } from './change-set.js';
import { Feed, type FeedSource, type Snapshot } from './feed.js';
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
export class Watched {
  /** By their signatures. */
  readonly views = new Map<string, LiveView>();
  readonly topics = new Topics<LiveView>();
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
export class LiveView implements FeedSource {
  readonly serial: number;
  readonly request: ViewRequest;
  readonly feed: Feed;
  structure: Structure;
  /** The writes that it has followed since its last subscriber left. */
  idleVisits = 0;
  private readonly state: State;
  private view: View<Collection>;
  private unlist: (() => void) | undefined = undefined;

  /** Throws if the request does not fit the structure. */
  constructor(state: State, structure: Structure, request: ViewRequest, serial: number) {
    this.state = state;
    this.structure = structure;
    this.request = request;
    this.serial = serial;
    this.view = viewOf(structure, request.fields, new Reading(state));
    this.feed = new Feed(state.resources, this, positionOf(structure));
  }

  /** Whether commits reach it. */
  get listed(): boolean {
    return this.unlist !== undefined;
  }

  listIn(watched: Watched): void {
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
      this.view = viewOf(structure, this.request.fields, new Reading(this.state));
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
    return new ChangeSet(
      this.view.ordered && steps === undefined,
      this.state.resources.limits.maxChangeBytes,
      steps?.refine,
    );
  }

  follow(collection: Collection, changes: Changes): Follower {
    return this.view.follow(collection, changes);
  }

  onIdle(): void {
    this.state.views.rest(this);
  }

  snapshot(): Snapshot | undefined {
    // The feed of a view that is not listed is about to end or restart, which is all that its subscribers need.
    if (!this.listed) return undefined;
    const { structure, feed } = this;
    const { group } = structure;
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
            cancel = this.state.resources.scheduler.run(pager.page(partBounds), (ending) => {
              if (released) return;
              if ('value' in ending) deliver({ at, items: ending.value.items, last: !ending.value.more });
              else
                deliver({
                  failed:
                    this.state.resources.explain(ending.error).code === 'too_large'
                      ? 'too_large'
                      : 'unavailable',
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
