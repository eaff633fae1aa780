import type { Collection } from '../../collections/collection.js';
import { type Context, isWork, type Outcome, type Plan } from '../../collections/handler.js';
import type { Work } from '../../collections/work.js';
import { CapacityError, type WriteMode } from '../../core/meter.js';
import { createCollection } from '../../kinds/definition.js';
import type { Definition } from '../../kinds/registry.js';
import type { Bytes } from '../../protocol/bytes.js';
import type { Limits } from '../../protocol/limits.js';
import { type Catalogue, Structure } from '../catalogue.js';
import type { LiveViews } from '../live/live-views.js';
import type { Journal } from '../persistence/journal.js';
import { chunkBytes, RecordWriter, recordTypes } from '../persistence/records.js';
import type { Resources } from '../resources.js';
import { Draft } from './draft.js';
import type { Latches } from './latches.js';

/** What a commit reaches. */
export interface CommitTarget {
  readonly resources: Resources;
  readonly catalogue: Catalogue;
  readonly journal: Journal;
  readonly latches: Latches;
  readonly views: LiveViews;
  /** Hears of each structure that a commit has made, changed or dropped. */
  afterCommit(structure: Structure, event: Draft['event']): void;
}

/**
 * The one way in which structures are made and changed: writes are applied in memory while their effects go into
 * the journal, and then all are committed or all undone. Only `commit` assigns revisions and publishes.
 *
 * A transaction normally runs without a pause, writing in place and straight into the journal's open
 * group. One that turns out to be long is `detach`ed, and runs again on forks, with records of its own.
 */
export class Transaction implements Context {
  readonly limits: Limits;
  /** Set by expiry, so that live views can say why their items went. */
  expiring = false;
  private records: RecordWriter;
  private startLength: number;
  private drafts: Draft[] = [];
  /** The same drafts, once there are too many to search. */
  private draftsByStructure: Map<Structure, Draft> | undefined = undefined;
  private sources: { release(): void }[] | undefined = undefined;
  /** When detached, the serial number of the newest live view that saw it from the start. */
  private newestView: number | undefined = undefined;
  private reservedBytes = 0;
  private cancelled = false;
  private grows = false;
  private timeMs = 0;
  // The open `write` record: where it starts, and where its effects do.
  private recordStart = 0;
  private effectsStart = 0;

  constructor(private readonly target: CommitTarget) {
    this.limits = target.resources.limits;
    this.records = target.journal.records;
    this.startLength = this.records.length;
  }

  find(name: string): Structure | undefined {
    return this.target.catalogue.find(name);
  }

  /** One time for the whole transaction, so that what it writes together expires together. */
  nowMs(): number {
    this.timeMs ||= this.target.resources.clock.nowMs();
    return this.timeMs;
  }

  source(name: string): Collection {
    const structure = this.target.catalogue.require(name);
    const written = this.findDraft(structure)?.collection;
    const source = written === undefined ? structure.collection.hold() : written.over(written.arena.fork());
    return this.keep(source);
  }

  /** Takes over the duty to release something that one of its commands reads. */
  keep<Held extends { release(): void }>(held: Held): Held {
    this.sources ??= [];
    this.sources.push(held);
    return held;
  }

  cancelledOut(): void {
    this.cancelled = true;
  }

  /** The structure's contents, with what this transaction has written. */
  read(structure: Structure): Collection {
    return this.findDraft(structure)?.collection ?? structure.collection;
  }

  /** The structure's revision as it will be after the commit. */
  revisionOf(structure: Structure): number {
    return structure.revision + (this.findDraft(structure)?.changed ? 1 : 0);
  }

  /** Runs a plan that writes. One that is `removing` goes on at the memory cap, unless it adds to the size. */
  write(
    structure: Structure,
    plan: Plan<Collection>,
    writing: WriteMode = 'growing',
    guard?: Collection['guard'],
  ): Outcome {
    const draft = this.draftOf(structure);
    draft.guard = guard;
    const collection = draft.writable(this.newestView !== undefined);
    const { size } = collection;
    const start = this.openEffects(draft);
    this.grows ||= writing === 'growing';
    let outcome: Outcome;
    try {
      this.enter(draft, writing);
      outcome = plan(collection);
    } finally {
      this.leave(collection);
    }
    if (isWork(outcome)) return this.drive(draft, outcome, start, writing, size);
    this.endWrite(draft, start, writing, size);
    return outcome;
  }

  /** Raises the revision as if what was written had been this many commits. Nobody may be watching. */
  countAs(structure: Structure, commits: number): void {
    if (commits < 2) return;
    this.draftOf(structure).commits = commits;
    this.records.record(recordTypes.write, structure.name, [structure.revision + commits]);
  }

  /** Returns whether there was anything to remove. It takes no time, since the old contents are only let go. */
  clear(structure: Structure): boolean {
    const { definition, size } = this.read(structure);
    if (size === 0) return false;
    const draft = this.draftOf(structure);
    const { meter, hasher } = this.target.resources;
    draft.substitute(createCollection(definition, meter, hasher));
    draft.changed = true;
    if (draft.event === 'none') draft.event = 'cleared';
    draft.collector?.cleared();
    this.records.record(recordTypes.clear, structure.name, [structure.revision + 1]);
    return true;
  }

  /** A new, empty structure. It enters the catalogue at the commit. */
  create(name: string, definition: Definition, immutable: boolean): Structure {
    const { meter, hasher } = this.target.resources;
    this.target.catalogue.requireRoom();
    const structure = this.introduce(name, createCollection(definition, meter, hasher), immutable);
    const numbers = [structure.revision + 1, Number(immutable)];
    this.grows = true;
    this.records.record(recordTypes.create, name, numbers, JSON.stringify(definition));
    return structure;
  }

  /** Makes `name` share the source's collection, which whichever is written first will fork. */
  copy(source: Structure, name: string, immutable: boolean): Structure {
    let target = this.find(name);
    if (target === undefined) {
      this.target.catalogue.requireRoom();
      target = this.introduce(name, source.collection.hold(), immutable);
    } else {
      const draft = this.draftOf(target);
      draft.substitute(source.collection.hold());
      Object.assign(draft, { event: 'replaced', changed: true, immutable });
    }
    this.grows = true;
    this.records.record(recordTypes.copy, name, [target.revision + 1, Number(immutable)], source.name);
    return target;
  }

  drop(structure: Structure): void {
    Object.assign(this.draftOf(structure), { event: 'dropped', changed: true });
    this.records.record(recordTypes.drop, structure.name, []);
  }

  /** Undoes what was written, so that the same plans can run again on forks, over many turns. */
  detach(): void {
    this.undo();
    this.records = new RecordWriter();
    this.startLength = 0;
    this.newestView = this.target.views.newestSerial;
  }

  /** Lets go of the sources taken so far, whose plans have run for the last time. */
  releaseSources(): void {
    if (this.sources === undefined) return;
    for (const source of this.sources) source.release();
    this.sources = undefined;
  }

  commit(): void {
    const { journal, views, resources } = this.target;
    const { drafts } = this;
    this.finish();
    let changed = false;
    for (const draft of drafts) {
      if (draft.changed) this.apply(draft);
      else draft.discard();
      changed ||= draft.changed;
    }
    if (!changed) return;
    if (this.records !== journal.records) journal.records.adopt(this.records);
    const group = journal.commit(this.grows ? 'growing' : 'removing');
    resources.counts.commits += drafts[0].commits;
    for (const draft of drafts) if (draft.changed) draft.structure.lastCommit = group;
    for (const draft of drafts) if (draft.changed) this.target.afterCommit(draft.structure, draft.event);
    for (const draft of drafts) if (draft.changed) views.publish(draft, this.newestView);
    if (!resources.meter.hasRoom(0)) resources.cursors.relieve();
  }

  rollback(): void {
    this.undo();
    this.finish();
  }

  private apply(draft: Draft): void {
    const { structure, event } = draft;
    const { catalogue } = this.target;
    if (event === 'dropped') {
      catalogue.drop(structure);
      return;
    }
    draft.collector?.settle(this.expiring);
    draft.keep();
    if (event === 'created') catalogue.add(structure);
    if (event === 'replaced') structure.startNewHistory();
  }

  private undo(): void {
    for (const draft of this.drafts) draft.discard();
    this.drafts = [];
    this.draftsByStructure = undefined;
    this.records.truncate(this.startLength);
  }

  private finish(): void {
    this.releaseSources();
    this.target.resources.meter.add(-this.reservedBytes);
    this.reservedBytes = 0;
  }

  private introduce(name: string, collection: Collection, immutable: boolean): Structure {
    const structure = new Structure(name, collection, this.target.catalogue.revisionFloor, immutable);
    Object.assign(this.draftOf(structure), { event: 'created', changed: true });
    return structure;
  }

  private findDraft(structure: Structure): Draft | undefined {
    const { drafts, draftsByStructure } = this;
    if (draftsByStructure !== undefined) return draftsByStructure.get(structure);
    return drafts.length === 1 && drafts[0].structure === structure ? drafts[0] : undefined;
  }

  private draftOf(structure: Structure): Draft {
    const found = this.findDraft(structure);
    if (found !== undefined) return found;
    if (
      this.newestView === undefined &&
      this.target.latches.anyClosed &&
      this.target.latches.of(structure.name)
    ) {
      throw new Error('a write reached a structure whose latch is closed');
    }
    const draft = new Draft(structure);
    draft.collector = this.target.views.collectorFor(draft);
    if (this.drafts.length === 1)
      this.draftsByStructure = new Map([[this.drafts[0].structure, this.drafts[0]]]);
    this.draftsByStructure?.set(structure, draft);
    this.drafts.push(draft);
    return draft;
  }

  private *drive(
    draft: Draft,
    work: Work<Bytes>,
    start: number,
    writing: WriteMode,
    size: number,
  ): Work<Bytes> {
    const { collection } = draft;
    const { resources } = this.target;
    for (;;) {
      let step: IteratorResult<void, Bytes>;
      try {
        this.enter(draft, writing);
        step = work.next();
      } finally {
        this.leave(collection);
      }
      if (step.done) {
        this.endWrite(draft, start, writing, size);
        return step.value;
      }
      if (this.records.out.length >= chunkBytes) {
        this.closeEffects();
        this.openEffects(draft);
      }
      if (this.newestView !== undefined && writing === 'growing') {
        resources.reserve(this.records.length - this.reservedBytes);
        this.reservedBytes = this.records.length;
      }
      yield;
    }
  }

  private enter({ structure, collection, collector, guard }: Draft, writing: WriteMode): void {
    collection.effects = this.records.effects;
    collection.audience = collector;
    collection.guard = guard;
    collection.onNewKey = structure.onNewKey;
    this.target.resources.meter.writing = writing;
  }

  private leave(collection: Collection): void {
    collection.effects = undefined;
    collection.audience = undefined;
    collection.guard = undefined;
    collection.onNewKey = undefined;
    this.target.resources.meter.writing = 'exempt';
  }

  /** Returns where the record starts. */
  private openEffects({ structure }: Draft): number {
    const { records } = this;
    this.recordStart = records.length;
    records.open(recordTypes.write, structure.name).varint(structure.revision + 1);
    this.effectsStart = records.length;
    return this.recordStart;
  }

  /** A record without effects is taken back. */
  private closeEffects(): void {
    const { records } = this;
    if (records.length === this.effectsStart) records.truncate(this.recordStart);
    else records.close();
  }

  private endWrite(draft: Draft, start: number, writing: WriteMode, size: number): void {
    const grew = writing === 'removing' && draft.collection.size > size;
    if (grew && !this.target.resources.meter.hasRoom(0)) throw new CapacityError('memory');
    this.closeEffects();
    if (this.cancelled) this.records.truncate(start);
    this.cancelled = false;
    draft.changed ||= this.records.length > start;
  }
}
