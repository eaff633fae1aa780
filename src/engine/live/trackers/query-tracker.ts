import type { Collection } from '../../../collections/collection.js';
import type { Items } from '../../../collections/items.js';
import { Pace, stepsFor, type Work } from '../../../collections/work.js';
import type { Json } from '../../../protocol/json.js';
import type { Rights } from '../../../protocol/rights.js';
import type { Cancel } from '../../background/scheduler.js';
import type { Structure } from '../../catalogue.js';
import { type Delta, isEmpty } from '../../query/incremental/delta.js';
import { changesOfBag, changesOfSequence } from '../../query/incremental/describe.js';
import type { Circuit, Followed, ItemChange, Keeper, Sequence } from '../../query/incremental/relation.js';
import { Row } from '../../query/incremental/row.js';
import { State } from '../../query/incremental/state.js';
import type { Output, QueryPlan } from '../../query/live-query.js';
import { inTurn, paced, StreamItems } from '../../query/stream.js';
import { Holdings } from '../../read/read-context.js';
import type { Resources } from '../../resources.js';
import { ChangeSet, clearText, textOfChange } from '../change-set.js';
import type { Allowance, Input, Outlet, Sides, Tracker } from './tracker.js';

/** A commit may bring a query this many messages' worth of changes. Past that, loading it afresh is no dearer. */
const inputMessages = 16;
/** A result within these bounds is read at once. */
const fewItems = 256;
const fewBytes = 256 * 1024;
/** A step of work takes in about this many changes, or more. */
const changesPerStep = 8;

/** The commits that a query has yet to work through. They are taken in as one. */
interface Backlog {
  commits: number;
  /** Of the last of them. */
  revision: number;
  /** By input. */
  readonly changes: (readonly ItemChange[])[][];
  /** The changes of the commit that is being made. */
  count: number;
  /** What it adds to the state, for as long as it waits. */
  bytes: number;
  /** Whether the last of them was made by expiry. */
  expiring: boolean;
  /** Set if the changes do not tell all, so that the query must be loaded: at first, or after a `clear`. */
  load?: { readonly first?: true; readonly cleared?: boolean; readonly old?: readonly Row[] };
}

/**
 * Tracks a query. A commit is worked through at once if that is quick. Loading, and a large commit, go on in slices
 * on contents that are held still, while later commits gather and then follow. Meanwhile the query is _behind_.
 */
export class QueryTracker implements Tracker, Circuit {
  readonly inputs: Input[] = [];
  readonly state: State;
  behindAt: number | undefined = undefined;
  private readonly output: Output;
  private backlog: Backlog | undefined = undefined;
  /** What the steps are shown: the contents, and the changes that led to them. */
  private contents: Collection;
  private changes: (readonly ItemChange[])[] = [];
  private work: Work<ProcessedBacklog> | undefined = undefined;
  private cancelSlices: Cancel | undefined = undefined;

  /** With `marksExpiry`, a removal that expiry caused says so. */
  constructor(
    private readonly resources: Resources,
    private readonly structure: Structure,
    plan: QueryPlan,
    readonly parse: (text: string) => Json,
    private readonly marksExpiry: boolean,
    private readonly outlet: Outlet,
  ) {
    this.state = new State(resources.liveStates, {
      isIdle: () => outlet.idle,
      evict: (why) => outlet.fail(why),
    });
    this.contents = structure.collection;
    this.output = plan(this)();
  }

  collection(): Collection {
    return this.contents;
  }

  follow(followed: Followed, placed: boolean): () => readonly ItemChange[] {
    const { resources, inputs } = this;
    const number = inputs.length;
    inputs.push({
      followed,
      newChangeSet: () =>
        new ChangeSet(resources, placed, resources.limits.maxChangeBytes * inputMessages, placed),
      settle: (changes, sides) => this.gather(number, changes, sides),
    });
    return () => this.changes[number] ?? [];
  }

  start(): void {
    this.openBacklog().load = { first: true };
    this.behindAt = this.structure.revision;
    this.work = this.takeIn();
    this.proceed(2);
  }

  admit(rights: Rights): void {
    this.state.share(rights);
  }

  committed(partly: boolean, allowance: Allowance): void {
    const backlog = this.openBacklog();
    const { revision } = this.structure;
    if (partly) backlog.load = {};
    backlog.commits++;
    backlog.revision = revision;
    const gathered = backlog.count;
    backlog.count = 0;
    try {
      if (this.work !== undefined) {
        // Writers pay for twice what they add, so that it catches up however fast they are.
        this.proceed(Math.min(Math.ceil(gathered / changesPerStep), Math.max(allowance.steps, 1)), allowance);
        return;
      }
      this.behindAt = revision - 1;
      this.work = this.takeIn();
      this.proceed(Math.max(allowance.steps, 2), allowance);
    } catch (error) {
      this.outlet.fail(error);
    }
  }

  /** The first items of an ordered result are read by place, which is all that a window needs. */
  items(keeper: Keeper): Items {
    const { output } = this;
    this.contents = this.structure.collection;
    if (!output.ordered) return new StreamItems(output.items.scan(keeper));
    const head: Json[] = [];
    const size = output.items.size();
    for (let bytes = 0; head.length < Math.min(size, fewItems) && bytes < fewBytes; ) {
      const row = output.items.at(head.length);
      bytes += row.text.length;
      head.push(row.value);
    }
    const rest = head.length < size ? output.items.scan(keeper, head.length) : paced([]);
    return new StreamItems(inTurn(paced(head), rest));
  }

  stop(): void {
    const { work } = this;
    this.work = undefined;
    this.cancelSlices?.(undefined);
    work?.return(undefined as never);
    this.backlog = undefined;
    this.state.release();
    this.state.unshare();
  }

  private openBacklog(): Backlog {
    const { revision } = this.structure;
    this.backlog ??= { commits: 0, revision, changes: [], count: 0, bytes: 0, expiring: false };
    return this.backlog;
  }

  private gather(input: number, changes: ChangeSet, sides: Sides): void {
    const backlog = this.openBacklog();
    backlog.expiring = sides.expiring;
    if (backlog.load !== undefined) return;
    if (changes.overflowed || changes.cleared) {
      const old = this.work === undefined ? this.glanceAt(sides.before()) : undefined;
      backlog.load = { cleared: changes.cleared, old };
      return;
    }
    backlog.changes[input] ??= [];
    backlog.changes[input].push(changes.listed);
    backlog.count += changes.listed.length;
    if (this.work === undefined) return;
    backlog.bytes += changes.bytes;
    this.state.hold(changes.bytes);
  }

  /** Does some steps of the work now, and leaves the rest to the scheduler. */
  private proceed(steps: number, allowance?: Allowance): void {
    for (let left = steps; left > 0 && this.step(); left--) if (allowance !== undefined) allowance.steps--;
    if (this.work === undefined || this.cancelSlices !== undefined) return;
    this.cancelSlices = this.resources.scheduler.run('foreground', this.inSlices(), (outcome) => {
      this.cancelSlices = undefined;
      if ('error' in outcome && outcome.error !== undefined) this.outlet.fail(outcome.error);
    });
  }

  private *inSlices(): Work<void> {
    while (this.step()) yield;
  }

  /** Returns whether work is left. */
  private step(): boolean {
    if (this.work === undefined) return false;
    const { done, value } = this.work.next();
    this.state.account();
    if (!done) return true;
    const { outlet, backlog } = this;
    this.work = backlog && this.takeIn();
    this.behindAt = backlog && value.revision;
    // A message stands for one commit, so several that were taken in together need a snapshot.
    if (value.changes === 'snapshot' || (value.changes !== 'nothing' && value.commits > 1)) outlet.restart();
    else if (value.changes !== 'nothing') outlet.send(value.revision, value.changes.json);
    if (backlog === undefined) outlet.caughtUp();
    return this.work !== undefined;
  }

  private *takeIn(): Work<ProcessedBacklog> {
    const backlog = this.openBacklog();
    const holdings = new Holdings();
    this.backlog = undefined;
    this.contents = holdings.keep(this.structure.collection.hold());
    this.changes = backlog.changes.map((lists) => (lists.length === 1 ? lists[0] : lists.flat()));
    try {
      const { load, commits, revision } = backlog;
      return {
        changes: load ? yield* this.load(load, holdings) : yield* this.advance(backlog),
        commits,
        revision,
      };
    } finally {
      this.changes = [];
      holdings.release();
    }
  }

  private *advance({ expiring, bytes }: Backlog): Work<ChangesToSend> {
    const delta = yield* this.output.items.advance();
    this.state.hold(-bytes);
    return yield* this.describe(delta, expiring && this.marksExpiry);
  }

  /** What it did to a small result is found by comparing that before and after. */
  private *load({ first, cleared, old }: NonNullable<Backlog['load']>, keeper: Keeper): Work<ChangesToSend> {
    this.state.release();
    yield* this.output.items.load(keeper);
    if (first) return 'nothing';
    const added = this.glanceAt(this.contents);
    if (added === undefined || (old === undefined && !cleared)) return 'snapshot';
    if (old !== undefined && (added.length > 0 || old.length === 0))
      return yield* this.describe({ removed: old, added }, false);
    if (this.output.single) return 'snapshot';
    return yield* this.describe({ removed: [], added }, false, [clearText]);
  }

  private *describe(delta: Delta, expired: boolean, texts: string[] = []): Work<ChangesToSend> {
    const { output } = this;
    if (!isEmpty(delta)) {
      const changes = output.ordered
        ? yield* changesOfSequence(delta, output.items)
        : yield* changesOfBag(delta);
      const pace = new Pace();
      let bytes = 0;
      for (const change of changes) {
        const text = textOfChange(change, expired);
        texts.push(text);
        bytes += Buffer.byteLength(text) + 1;
        if (bytes > this.resources.limits.maxChangeBytes) return 'snapshot';
        if (pace.due(stepsFor(text.length))) yield;
      }
    }
    return texts.length === 0 ? 'nothing' : { json: `[${texts.join(',')}]` };
  }

  /** The result over these contents, if it can be read without a pause. */
  private glanceAt(contents: Collection): Row[] | undefined {
    const { output } = this;
    const holdings = new Holdings();
    const cause = output.single ? this : undefined;
    const rows: Row[] = [];
    this.contents = contents;
    try {
      let bytes = 0;
      if (output.ordered && output.items.size() > fewItems) return undefined;
      for (const item of output.ordered ? valuesOf(output.items) : output.items.scan(holdings)) {
        if (item === undefined || bytes > fewBytes) return undefined;
        const row = Row.of(item, cause, rows.length);
        bytes += row.text.length;
        rows.push(row);
      }
      return rows;
    } catch {
      // A step fails on an item that no commit has touched. The snapshot that follows meets it too, and says so.
      return undefined;
    } finally {
      holdings.release();
    }
  }
}

type ChangesToSend = 'nothing' | 'snapshot' | { readonly json: string };

interface ProcessedBacklog extends Pick<Backlog, 'commits' | 'revision'> {
  readonly changes: ChangesToSend;
}

function* valuesOf(items: Sequence): Iterable<Json> {
  for (let index = 0; index < items.size(); index++) yield items.at(index).value;
}
