import { Pager } from '../../collections/pager.js';
import { ManymapError } from '../../protocol/errors.js';
import type { Position } from '../../protocol/events.js';
import type { Json } from '../../protocol/json.js';
import type { Rights } from '../../protocol/rights.js';
import type { Respond } from '../backend.js';
import type { Cancel } from '../background/scheduler.js';
import type { Structure } from '../catalogue.js';
import { compileQuestion, type Question } from '../query/live-query.js';
import { Holdings } from '../read/read-context.js';
import type { Resources } from '../resources.js';
import { Feed } from './feed.js';
import type { FeedSource, Snapshot } from './feed-source.js';
import { changeMessage, type Ending } from './messages.js';
import { Topics } from './topics.js';
import { QueryTracker } from './trackers/query-tracker.js';
import { ReadTracker } from './trackers/read-tracker.js';
import { type Input, type Outlet, partBounds, type Tracker } from './trackers/tracker.js';

/** About what a message takes beside its bytes while it waits for the store. */
const pendingOverheadBytes = 256;

/** One input of one view, as writes find it. */
export interface Tap {
  readonly serial: number;
  readonly view: SharedView;
  readonly input: Input;
}

/** The live views of one structure. */
export class StructureViews {
  /** By their signatures. */
  readonly views = new Map<string, SharedView>();
  readonly taps = new Set<Tap>();
  readonly topics = new Topics<Tap>();
  newestSerial = 0;
}

/** What a view needs of the engine's live views. */
export interface ViewHost {
  readonly parse: (text: string) => Json;
  /** Its last subscriber has left. */
  rest(view: SharedView): void;
  /** Its feed has had a change or a restart. */
  published(view: SharedView): void;
  fail(view: SharedView, ending: Ending): void;
}

export function positionOf({ history, revision }: Structure): Position {
  return { history, revision };
}

/** A view of a structure that has subscribers, or had some lately: the source of its feed. */
export class SharedView implements FeedSource, Outlet {
  readonly feed: Feed;
  tracker: Tracker;
  /** The writes that it has followed since its last subscriber left. */
  idleVisits = 0;
  restarting = false;
  /** It is followed for subscribers who may come from another node, however long it is idle. */
  kept = false;
  /** That of the last change sent. */
  sentRevision = 0;
  /** A subscriber asked for a snapshot while the tracker was behind. */
  private owesSnapshot = false;
  private unlist: (() => void) | undefined = undefined;
  /** Whose shares bound it, by id. A tracker that takes over from another is told of them again. */
  private callers: Map<string, Rights> | undefined = undefined;

  /** Throws if the question does not fit the structure. Its `signature` is the same for all that mean the same. */
  constructor(
    private readonly resources: Resources,
    private readonly host: ViewHost,
    public structure: Structure,
    readonly question: Question,
    private readonly signature: string,
    readonly serial: number,
  ) {
    this.tracker = this.trackerFor(structure);
    this.feed = new Feed(resources, this, positionOf(structure));
  }

  /** Whether commits reach it. */
  get listed(): boolean {
    return this.unlist !== undefined;
  }

  get idle(): boolean {
    return this.feed.idle;
  }

  /** Up to here, every change has been sent or is waiting for the store. */
  get position(): Position {
    const { history, revision } = this.structure;
    return { history, revision: this.tracker.behindAt ?? revision };
  }

  listIn(watched: StructureViews): void {
    const taps = this.tracker.inputs.map((input) => ({ serial: ++watched.newestSerial, view: this, input }));
    const leaveTopics = taps.map((tap) => watched.topics.add(tap.input.followed.topic(), tap));
    for (const tap of taps) watched.taps.add(tap);
    watched.views.set(this.signature, this);
    this.unlist = () => {
      for (const leave of leaveTopics) leave();
      for (const tap of taps) watched.taps.delete(tap);
      watched.views.delete(this.signature);
    };
  }

  delist(): void {
    this.unlist?.();
    this.unlist = undefined;
    this.tracker.stop();
  }

  /** Turns to other contents, whose kind or equivalences may differ. False if the view does not fit them. */
  moveTo(structure: Structure): boolean {
    try {
      this.tracker = this.trackerFor(structure);
    } catch (error) {
      if (error instanceof ManymapError) return false;
      throw error;
    }
    this.structure = structure;
    for (const rights of this.callers?.values() ?? []) this.tracker.admit(rights);
    return true;
  }

  /** One more caller has subscribed. */
  admit(rights: Rights): void {
    const { id, isUser } = rights;
    this.tracker.admit(rights);
    if (id === undefined) return;
    this.callers ??= new Map();
    // With more callers than there are shares, it is bound by none.
    if ((this.callers.size - 1) * this.resources.limits.maxUserShare < 100)
      this.callers.set(id, { id, isUser, permissions: [] });
  }

  onIdle(): void {
    this.host.rest(this);
  }

  send(revision: number, changes: string): void {
    this.sentRevision = revision;
    if (this.restarting) return;
    const { history } = this.resources;
    const message = changeMessage({ history: this.structure.history, revision }, changes);
    history.countPending(message.json.length + pendingOverheadBytes);
    const publish: Respond = ({ error }) => {
      history.countPending(-message.json.length - pendingOverheadBytes);
      if (error !== undefined || (this.idle && !this.listed)) return;
      this.feed.publish(revision, message);
      this.host.published(this);
    };
    this.structure.lastCommit.whenDurable(publish);
  }

  /** Gives the subscribers snapshots, once the last commit is durable. Those stand for all commits until then. */
  restart(): void {
    if (this.restarting) return;
    this.restarting = true;
    const restart: Respond = ({ error }) => {
      this.restarting = false;
      if (error !== undefined) return;
      this.feed.restart(this.position);
      this.host.published(this);
    };
    this.structure.lastCommit.whenDurable(restart);
  }

  caughtUp(): void {
    if (!this.owesSnapshot) return;
    this.owesSnapshot = false;
    this.feed.offerSnapshots();
  }

  fail(error: unknown): void {
    this.host.fail(this, error === undefined ? 'unavailable' : this.endingFor(error));
  }

  snapshot(): Snapshot | undefined {
    // The feed of a view that is not listed is about to end or restart, which is all that its subscribers need.
    if (!this.listed) return undefined;
    if (this.tracker.behindAt !== undefined) {
      this.owesSnapshot = true;
      return undefined;
    }
    const { structure, feed } = this;
    const group = structure.lastCommit;
    const at = positionOf(structure);
    const holdings = new Holdings();
    let pager: Pager;
    try {
      pager = new Pager(this.tracker.items(holdings));
    } catch (error) {
      holdings.release();
      this.fail(error);
      return undefined;
    }
    let released = false;
    let cancel: Cancel | undefined;
    return {
      read: (deliver) =>
        group.whenDurable(({ error }) => {
          if (released) return;
          if (error !== undefined) return deliver({ failed: 'unavailable' });
          feed.advance(at);
          cancel = this.resources.scheduler.run('foreground', pager.page(partBounds), (outcome) => {
            if (released) return;
            if ('value' in outcome) deliver({ at, items: outcome.value.items, last: !outcome.value.more });
            else deliver({ failed: this.endingFor(outcome.error) });
          });
        }),
      release() {
        released = true;
        cancel?.(undefined);
        holdings.release();
      },
    };
  }

  private trackerFor(structure: Structure): Tracker {
    const { resources, question } = this;
    const compiled = compileQuestion(structure, question, resources);
    if (typeof compiled !== 'function') return new ReadTracker(resources, structure, compiled, this);
    const isBare = question.collect === undefined && (question.steps ?? []).length === 0;
    return new QueryTracker(resources, structure, compiled, this.host.parse, isBare, this);
  }

  /** In a view that only filters and transforms, nothing can be too large but an item. */
  private endingFor(thrown: unknown): Ending {
    const error = this.resources.explain(thrown);
    const { steps = [], collect } = this.question;
    const isItemwise =
      collect === undefined && steps.every((step) => 'filter' in step || 'transform' in step);
    return { reason: isItemwise && error.code === 'too_large' ? 'too_large' : 'failed', error };
  }
}
