import type { Collection } from '../../collections/collection.js';
import type { Structure } from '../catalogue.js';
import type { ChangeCollector } from '../live/change-collector.js';

/**
 * One structure as a transaction is changing it. Its collection is written in place, with undo, when
 * nobody else holds it; otherwise the draft has one of its own, which takes the structure's place at the commit.
 */
export class Draft {
  collection: Collection;
  changed = false;
  /** How many commits its changes stand for. */
  commits = 1;
  /** What happened to the structure itself, beyond its contents. */
  event: 'none' | 'created' | 'replaced' | 'cleared' | 'dropped' = 'none';
  immutable: boolean;
  collector: ChangeCollector | undefined = undefined;
  /** For the write that is under way. */
  guard: Collection['guard'] = undefined;
  private undoing = false;
  /** Whether the draft has a hold of its own on `collection`. */
  private owns = false;

  constructor(readonly structure: Structure) {
    this.collection = structure.collection;
    this.immutable = structure.immutable;
  }

  /** The collection, made safe to write. */
  writable(mustFork: boolean): Collection {
    const { collection } = this;
    if (this.owns || this.undoing || this.event === 'created') return collection;
    if (mustFork || collection.shared) {
      this.substitute(collection.over(collection.arena.fork()));
    } else {
      collection.arena.begin();
      this.undoing = true;
    }
    return this.collection;
  }

  /** Takes over one hold on the collection. */
  substitute(collection: Collection): void {
    if (this.owns) this.collection.release();
    this.collection = collection;
    this.owns = true;
  }

  /** The contents before the transaction. The caller releases them. */
  before(): Collection {
    const { collection } = this.structure;
    return this.undoing ? collection.over(collection.arena.forkBeforeChanges()) : collection.hold();
  }

  keep(): void {
    const { structure } = this;
    if (this.undoing) structure.collection.arena.commit();
    if (this.owns) structure.adopt(this.collection);
    structure.immutable = this.immutable;
    structure.revision += this.commits;
  }

  discard(): void {
    this.collector?.release();
    if (this.undoing) this.structure.collection.arena.rollback();
    if (this.owns) this.collection.release();
    if (this.event === 'created') this.structure.collection.release();
  }
}
