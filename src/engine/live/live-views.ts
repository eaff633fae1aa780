import { socketCommands } from '../../commands/general.js';
import { textOf } from '../../protocol/bytes.js';
import { commandCanonical } from '../../protocol/canonical.js';
import { checkOf, type FieldsOf } from '../../protocol/commands/declaration.js';
import type { EndReason } from '../../protocol/events.js';
import type { Json } from '../../protocol/json.js';
import { trueBytes } from '../../protocol/reply.js';
import type { Rights } from '../../protocol/rights.js';
import { weightOfQuestion } from '../access/user-share.js';
import type { Respond, Sink } from '../backend.js';
import type { Catalogue, Structure } from '../catalogue.js';
import type { Command } from '../dispatch/call.js';
import { structureOf } from '../dispatch/operations.js';
import type { Journal } from '../persistence/journal.js';
import { sharedParser } from '../query/incremental/row.js';
import { checkQuestion, type Question } from '../query/live-query.js';
import type { Resources } from '../resources.js';
import type { Draft } from '../write/draft.js';
import { Absences, LastingSubscriber } from './absences.js';
import { ChangeCollector } from './change-collector.js';
import { type Feed, requireSubscriptionRoom } from './feed.js';
import { describeView, extendHistory, type WatchedView } from './kept-views.js';
import type { Ending } from './messages.js';
import { SharedView, StructureViews, type ViewHost } from './shared-view.js';

/** The steps of work that live queries may do within one commit, some milliseconds' worth. The rest is sliced. */
const stepsInCommit = 192;
const checkSubscribe = checkOf('subscribe', socketCommands.subscribe);
type Subscribe = Command<FieldsOf<typeof socketCommands.subscribe>>;

/**
 * The live views of one engine. A view is followed from its first subscriber until a while after its
 * last, so that a client which lost its connection finds the changes that it missed. Everything that
 * reaches a feed waits in line behind the journal, so subscribers see commits in order, once durable.
 */
export class LiveViews implements ViewHost {
  newestSerial = 0;
  /** Rises whenever the views that `describe` lists may have become others. */
  turnover = 0;
  readonly parse = sharedParser();
  private readonly absences: Absences;
  private readonly watched = new Map<Structure, StructureViews>();
  /** Views without subscribers, longest idle first, with the revision at which the last one left. */
  private readonly resting = new Map<
    SharedView,
    { readonly revision: number; readonly stopResting: () => void }
  >();
  /** For a view that a user made, whose share it counts toward while it rests, and for how much. */
  private readonly makers = new WeakMap<SharedView, { readonly rights: Rights; readonly weight: number }>();
  private readonly suspended: SharedView[] = [];

  constructor(
    private readonly resources: Resources,
    private readonly catalogue: Catalogue,
    private readonly journal: Pick<Journal, 'newest'>,
  ) {
    this.absences = new Absences(resources, journal);
  }

  subscribe(
    given: Command<unknown>,
    rights: Rights,
    sink: Sink,
    respond: Respond,
    joined: (leave: () => void) => void,
  ): void {
    const command = given as Subscribe;
    const structure =
      command.allowAbsent === true ? this.catalogue.find(command.name) : structureOf(this.catalogue, given);
    checkSubscribe(given);
    requireSubscriptionRoom(this.resources);
    if (structure === undefined) checkQuestion(command, this.resources);
    const view = structure && this.viewFor(structure, command, rights);
    const feed = view?.feed ?? this.absences.feedFor(command.name);
    const subscriber = command.allowAbsent
      ? new LastingSubscriber(feed, sink, () => this.feedNow(command, rights), this.journal)
      : feed.join(sink);
    joined(() => subscriber.close());
    // A client is shown an absent structure afresh. Only a node that relays it may go on from where it stood.
    const since = view !== undefined || sink.positionsOnly ? command.since : undefined;
    const at = view?.position ?? { history: feed.history, revision: feed.revision };
    const answer: Respond = (reply) => {
      if (reply.error !== undefined) subscriber.close();
      respond(reply);
      if (since === undefined) return;
      feed.advance(at);
      subscriber.resume(since);
    };
    const group = structure?.lastCommit ?? this.journal.newest;
    group.whenDurable(answer, { result: trueBytes, revision: structure?.revision ?? 0 });
    if (since === undefined) subscriber.startSnapshot();
  }

  /** Throws if the structure that has the name now cannot answer the question. */
  private feedNow(command: Subscribe, rights: Rights): Feed {
    const structure = this.catalogue.find(command.name);
    return structure ? this.viewFor(structure, command, rights).feed : this.absences.feedFor(command.name);
  }

  collectorFor(draft: Draft): ChangeCollector | undefined {
    const watched = this.watched.size === 0 ? undefined : this.watched.get(draft.structure);
    return watched && new ChangeCollector(watched, draft);
  }

  isWatched(structure: Structure): boolean {
    return this.watched.has(structure);
  }

  /** Passes on a commit. Views newer than `newestSerial`, if that is given, did not see all of it. */
  publish({ structure, event, collector }: Draft, newestSerial: number | undefined): void {
    if (event === 'created') this.absences.end(structure.name, 'dropped');
    else if (this.watched.size > 0 && this.watched.has(structure)) {
      if (event === 'replaced') for (const view of this.viewsOf(structure)) this.move(view, structure);
      else if (event === 'dropped') for (const view of this.viewsOf(structure)) this.fail(view, 'dropped');
      else this.tellViews(structure, collector?.touched ?? new Set(), newestSerial);
    }
    this.resources.liveStates.relieve();
  }

  private tellViews(structure: Structure, touched: Set<SharedView>, newestSerial: number | undefined): void {
    const sawPart = (view: SharedView): boolean => newestSerial !== undefined && view.serial > newestSerial;
    if (newestSerial !== undefined)
      for (const view of this.viewsOf(structure).filter(sawPart)) touched.add(view);
    const allowance = { steps: stepsInCommit };
    for (const view of touched) {
      if (view.listed) view.tracker.committed(sawPart(view), allowance);
      if (view.idle && !view.kept && view.tracker.behindAt !== undefined) this.end(view, 'unavailable');
    }
  }

  /** Ends a view without subscribers once nobody who left can resume it. */
  published(view: SharedView): void {
    const leftAt = this.resting.get(view)?.revision;
    if (leftAt !== undefined && view.feed.changes.floor > leftAt) this.end(view, 'unavailable');
  }

  /** Ends a view once the last commit is durable. If that is not stored after all, subscribers are told to come back. */
  fail(view: SharedView, ending: Ending): void {
    this.wake(view);
    this.delist(view);
    const end: Respond = ({ error }) => view.feed.end(error ? 'unavailable' : ending);
    view.structure.lastCommit.whenDurable(end);
  }

  /** Keeps a view that has lost its last subscriber, for a while. */
  rest(view: SharedView): void {
    this.turnover++;
    if (view.kept) return;
    if (view.tracker.behindAt !== undefined && view.listed) this.end(view, 'unavailable');
    if (!view.listed) return;
    const { clock, counts, limits, idleViewShare } = this.resources;
    const maker = this.makers.get(view);
    if (maker !== undefined && !idleViewShare.hasRoom(maker.rights, maker.weight)) {
      this.end(view, 'unavailable');
      return;
    }
    const release = maker && idleViewShare.take(maker.rights, maker.weight);
    const cancelTimer = clock.setTimer(limits.resumeWindowMs, () => this.end(view, 'unavailable'));
    const stopResting = (): void => {
      cancelTimer();
      release?.();
    };
    this.resting.set(view, { revision: view.structure.revision, stopResting });
    counts.idleViews++;
    const [oldest] = this.resting.keys();
    if (counts.idleViews > limits.maxIdleViews) this.end(oldest, 'unavailable');
  }

  sendProgress(): void {
    for (const structure of this.watched.keys()) {
      const views = this.viewsOf(structure).map(({ feed, position }) => ({ feed, position }));
      this.whenDurable(structure, () => {
        for (const { feed, position } of views) {
          feed.advance(position);
          feed.sendProgress();
        }
      });
    }
  }

  /** The views that have subscribers, or are kept for some. */
  describe(): WatchedView[] {
    return this.allViews()
      .filter((view) => !view.idle || view.kept)
      .map(describeView);
  }

  /** Keeps just these views, and yields after each. Those that were kept before, and are idle, `end` or `rest`. */
  *keepOnly(list: readonly WatchedView[], others: 'end' | 'rest'): Generator<void> {
    const dropped = new Set(this.allViews().filter(({ kept }) => kept));
    for (const watched of list) {
      const structure = this.catalogue.find(watched.question.name);
      if (structure === undefined) continue;
      try {
        const view = this.viewFor(structure, watched.question);
        view.kept = true;
        dropped.delete(view);
        extendHistory(view, watched);
      } catch (error) {
        // The name may have another kind by now, or memory may be short. The view's subscribers will be told so.
        this.resources.explain(error);
      }
      yield;
    }
    for (const view of dropped) {
      view.kept = false;
      if (view.idle && others === 'end') this.end(view, 'unavailable');
      else if (view.idle) this.rest(view);
    }
  }

  endViewsOf(structure: Structure): void {
    this.turnover++;
    for (const view of this.viewsOf(structure)) this.end(view, 'unavailable');
  }

  endAll(reason: EndReason): void {
    for (const view of [...this.allViews(), ...this.suspended.splice(0)]) this.end(view, reason);
    for (const name of this.absences.names) this.absences.end(name, reason);
  }

  /** Memory is about to be thrown away and loaded again. Subscribers wait, and get snapshots at `resume`. */
  suspend(): void {
    for (const view of this.allViews()) {
      this.wake(view);
      this.delist(view);
      this.suspended.push(view);
    }
  }

  resume(): void {
    for (const view of this.suspended.splice(0)) {
      const structure = this.catalogue.find(view.structure.name);
      if (structure === undefined) view.feed.end('dropped');
      else this.move(view, structure);
    }
    for (const name of this.absences.names) if (this.catalogue.find(name)) this.absences.end(name, 'dropped');
  }

  private allViews(): SharedView[] {
    return [...this.watched.keys()].flatMap((structure) => this.viewsOf(structure));
  }

  /** Throws if the question does not fit the structure, or fails at once. */
  private viewFor(structure: Structure, command: Question, rights?: Rights): SharedView {
    const { name, view: fields, steps = [], collect } = command;
    const signature = textOf(
      commandCanonical([fields, steps, collect ?? null] as Json, this.resources.limits),
    );
    const found = this.watched.get(structure)?.views.get(signature);
    const question = { name, view: fields, steps, collect };
    const view =
      found ?? new SharedView(this.resources, this, structure, question, signature, ++this.newestSerial);
    if (rights !== undefined) view.admit(rights);
    if (found === undefined && rights?.isUser)
      this.makers.set(view, { rights, weight: weightOfQuestion(signature.length) });
    if (view.idle) this.turnover++;
    if (found === undefined) this.list(view);
    this.wake(view);
    return view;
  }

  private viewsOf(structure: Structure): SharedView[] {
    return [...(this.watched.get(structure)?.views.values() ?? [])];
  }

  private list(view: SharedView): void {
    const watched = this.watched.get(view.structure) ?? new StructureViews();
    this.watched.set(view.structure, watched);
    view.listIn(watched);
    try {
      view.tracker.start();
    } catch (error) {
      this.delist(view);
      throw error;
    }
  }

  private delist(view: SharedView): void {
    view.delist();
    if (this.watched.get(view.structure)?.views.size === 0) this.watched.delete(view.structure);
  }

  private wake(view: SharedView): void {
    view.idleVisits = 0;
    this.resting.get(view)?.stopResting();
    if (this.resting.delete(view)) this.resources.counts.idleViews--;
  }

  private end(view: SharedView, reason: EndReason): void {
    this.wake(view);
    this.delist(view);
    view.feed.end(reason);
  }

  private move(view: SharedView, structure: Structure): void {
    this.delist(view);
    if (view.idle || !view.moveTo(structure)) {
      view.structure = structure;
      this.fail(view, 'dropped');
      return;
    }
    try {
      this.list(view);
      view.restart();
    } catch (error) {
      view.fail(error);
    }
  }

  /** A commit that fails is never published; the engine then reloads, or ends, every view. */
  private whenDurable({ lastCommit }: Structure, action: () => void): void {
    lastCommit.whenDurable(({ error }) => error === undefined && action());
  }
}
