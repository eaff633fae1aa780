import { socketCommands } from '../../commands/general.js';
import { textOf } from '../../protocol/bytes.js';
import { commandCanonical } from '../../protocol/canonical.js';
import { checkOf, type FieldsOf } from '../../protocol/commands/declaration.js';
import type { EndReason } from '../../protocol/events.js';
import type { Json } from '../../protocol/json.js';
import { nullBytes, trueBytes } from '../../protocol/reply.js';
import type { LiveMessage, Respond, Sink } from '../backend.js';
import type { Catalogue, Structure } from '../catalogue.js';
import type { Command } from '../dispatch/call.js';
import { structureOf } from '../dispatch/operations.js';
import { compileLiveSteps, itemParser } from '../query/live-steps.js';
import { ReadContext } from '../read/read-context.js';
import type { Resources } from '../resources.js';
import type { Draft } from '../write/draft.js';
import { ChangeCollector } from './change-collector.js';
import { requireSubscriptionRoom } from './feed.js';
import { changeMessage } from './messages.js';
import { positionOf, SharedView, StructureViews } from './shared-view.js';

/** About what a message takes beside its bytes while it waits for the store. */
const pendingOverheadBytes = 256;
const checkSubscribe = checkOf('subscribe', socketCommands.subscribe);
type Subscribe = Command<FieldsOf<typeof socketCommands.subscribe>>;

/**
 * The live views of one engine. A view is followed from its first subscriber until a while after its
 * last, so that a client which lost its connection finds the changes that it missed. Everything that
 * reaches a feed waits in line behind the journal, so subscribers see commits in order, once durable.
 */
export class LiveViews {
  newestSerial = 0;
  private readonly parse = itemParser();
  private readonly watched = new Map<Structure, StructureViews>();
  /** Views without subscribers, longest idle first, with the revision at which the last one left. */
  private readonly resting = new Map<
    SharedView,
    { readonly revision: number; readonly cancelTimer: () => void }
  >();
  private readonly suspended: SharedView[] = [];

  constructor(
    private readonly resources: Resources,
    private readonly catalogue: Catalogue,
  ) {}

  subscribe(
    given: Command<unknown>,
    sink: Sink,
    respond: Respond,
    joined: (leave: () => void) => void,
  ): void {
    const structure = structureOf(this.catalogue, given);
    checkSubscribe(given);
    const { since } = given as Subscribe;
    requireSubscriptionRoom(this.resources);
    const view = this.viewFor(structure, given as Subscribe);
    this.wake(view);
    const subscriber = view.feed.join(sink);
    joined(() => subscriber.close());
    const at = positionOf(structure);
    const answer: Respond = (reply) => {
      if (reply.error !== undefined) subscriber.close();
      respond(reply);
      if (since === undefined) return;
      view.feed.advance(at);
      subscriber.resume(since);
    };
    structure.lastCommit.whenDurable(answer, { result: trueBytes, revision: at.revision });
    if (since === undefined) subscriber.startSnapshot();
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
    if (this.watched.size === 0 || !this.watched.has(structure)) return;
    if (event === 'replaced' || event === 'dropped') {
      for (const view of this.viewsOf(structure)) {
        if (event === 'replaced') this.move(view, structure);
        else this.endWhenDurable(view, structure);
      }
      return;
    }
    const at = positionOf(structure);
    if (newestSerial !== undefined)
      for (const view of this.viewsOf(structure))
        if (view.serial > newestSerial) this.restart(view, structure);
    for (const [view, summary] of collector?.summaries ?? []) {
      if (summary.type !== 'changes') this.restart(view, structure);
      else if (!view.restarting) this.send(view, structure, changeMessage(at, summary.json));
    }
  }

  private send(view: SharedView, { revision, lastCommit }: Structure, message: LiveMessage): void {
    const { history } = this.resources;
    history.countPending(message.json.length + pendingOverheadBytes);
    const publish: Respond = ({ error }) => {
      history.countPending(-message.json.length - pendingOverheadBytes);
      if (error !== undefined || (view.feed.idle && !view.listed)) return;
      view.feed.publish(revision, message);
      this.endIfUnresumable(view);
    };
    lastCommit.whenDurable(publish, { result: nullBytes });
  }

  /** Gives the view's subscribers snapshots, once this commit is durable. Those stand for all commits until then. */
  private restart(view: SharedView, structure: Structure): void {
    if (view.restarting) return;
    view.restarting = true;
    const restart: Respond = ({ error }) => {
      view.restarting = false;
      if (error !== undefined) return;
      view.feed.restart(positionOf(view.structure));
      this.endIfUnresumable(view);
    };
    structure.lastCommit.whenDurable(restart, { result: nullBytes });
  }

  /** Ends a view without subscribers once nobody who left can resume it. */
  private endIfUnresumable(view: SharedView): void {
    const leftAt = this.resting.get(view)?.revision;
    if (leftAt !== undefined && view.feed.changes.floor > leftAt) this.end(view, 'unavailable');
  }

  /** Keeps a view that has lost its last subscriber, for a while. */
  private rest(view: SharedView): void {
    if (!view.listed) return;
    const { clock, counts, limits } = this.resources;
    const cancelTimer = clock.setTimer(limits.resumeWindowMs, () => this.end(view, 'unavailable'));
    this.resting.set(view, { revision: view.structure.revision, cancelTimer });
    counts.idleViews++;
    const [oldest] = this.resting.keys();
    if (counts.idleViews > limits.maxIdleViews) this.end(oldest, 'unavailable');
  }

  sendProgress(): void {
    for (const structure of this.watched.keys()) {
      const at = positionOf(structure);
      const views = this.viewsOf(structure);
      this.whenDurable(structure, () => {
        for (const { feed } of views) {
          feed.advance(at);
          feed.sendProgress();
        }
      });
    }
  }

  endAll(reason: EndReason): void {
    for (const view of [...this.allViews(), ...this.suspended.splice(0)]) this.end(view, reason);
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
  }

  private allViews(): SharedView[] {
    return [...this.watched.keys()].flatMap((structure) => this.viewsOf(structure));
  }

  private viewFor(structure: Structure, { view: fields, steps = [] }: Subscribe): SharedView {
    const signature = textOf(commandCanonical([fields, steps] as Json, this.resources.limits));
    const found = this.watched.get(structure)?.views.get(signature);
    if (found !== undefined) return found;
    const request = { signature, fields, steps: compileLiveSteps(steps, this.resources.limits, this.parse) };
    const context = new ReadContext(this.resources, this.catalogue);
    const view: SharedView = new SharedView(
      this.resources,
      context,
      structure,
      request,
      ++this.newestSerial,
      () => this.rest(view),
    );
    this.list(view);
    return view;
  }

  private viewsOf(structure: Structure): SharedView[] {
    return [...(this.watched.get(structure)?.views.values() ?? [])];
  }

  private list(view: SharedView): void {
    const watched = this.watched.get(view.structure) ?? new StructureViews();
    this.watched.set(view.structure, watched);
    view.listIn(watched);
  }

  private delist(view: SharedView): void {
    view.delist();
    if (this.watched.get(view.structure)?.views.size === 0) this.watched.delete(view.structure);
  }

  private wake(view: SharedView): void {
    view.idleVisits = 0;
    this.resting.get(view)?.cancelTimer();
    if (this.resting.delete(view)) this.resources.counts.idleViews--;
  }

  private end(view: SharedView, reason: EndReason): void {
    this.wake(view);
    this.delist(view);
    view.feed.end(reason);
  }

  /** If the commit that ends the view is not stored after all, its subscribers are told to come back. */
  private endWhenDurable(view: SharedView, { lastCommit }: Structure): void {
    this.wake(view);
    this.delist(view);
    lastCommit.whenDurable(({ error }) => view.feed.end(error ? 'unavailable' : 'dropped'), {
      result: nullBytes,
    });
  }

  private move(view: SharedView, structure: Structure): void {
    this.delist(view);
    if (view.feed.idle || !view.moveTo(structure)) {
      this.endWhenDurable(view, structure);
      return;
    }
    this.list(view);
    this.restart(view, structure);
  }

  /** A commit that fails is never published; the engine then reloads, or ends, every view. */
  private whenDurable({ lastCommit }: Structure, action: () => void): void {
    lastCommit.whenDurable(({ error }) => error === undefined && action(), { result: nullBytes });
  }
}
