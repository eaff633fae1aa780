import type { Collection } from '../../collections/collection.js';
import { Pace, type Work } from '../../collections/work.js';
import { groupOf } from '../../protocol/names.js';
import type { Scheduler } from '../background/scheduler.js';
import type { Catalogue, Lease } from '../catalogue.js';
import type { RememberedReplies } from '../coordination/idempotency.js';
import { chunkBytes, RecordWriter, recordTypes } from './records.js';

interface Captured {
  readonly name: string;
  readonly collection: Collection;
  readonly revision: number;
  readonly immutable: boolean;
  readonly lease: Lease | undefined;
}

/** Everything that an engine holds, at one moment, to be written out while writers go on. It must be released. */
export class Image {
  /** Those not yet written, last first. Each is let go as soon as it is. */
  private readonly structures: Captured[] = [];
  private readonly replies: RememberedReplies;
  private readonly counters: readonly number[];
  private released = false;

  constructor(
    catalogue: Catalogue,
    replies: RememberedReplies,
    private readonly scheduler: Scheduler,
    private readonly afterRelease: () => void,
  ) {
    for (const { name, collection, revision, immutable, lease } of catalogue.all()) {
      this.structures.push({ name, collection: collection.hold(), revision, immutable, lease });
    }
    this.structures.reverse();
    this.replies = replies;
    this.counters = [catalogue.revisionFloor, catalogue.lastLockToken];
  }

  /** The records that rebuild it. `check` runs before each chunk, and may throw to give up. */
  async *chunks(check?: () => void): AsyncIterable<Uint8Array> {
    const records = new RecordWriter();
    const dump = this.dump(records);
    for (let done = false; !done; ) {
      check?.();
      done = await this.scheduler.complete(this.fill(records, dump));
      yield* records.take();
    }
  }

  release(): void {
    if (this.released) return;
    this.released = true;
    for (const { collection } of this.structures.splice(0)) collection.release();
    this.replies.release();
    this.afterRelease();
  }

  /** Returns whether the dump has ended. */
  private *fill(records: RecordWriter, dump: Work<void>): Work<boolean> {
    while (records.length < chunkBytes) {
      if (this.released) throw new Error('the snapshot was given up');
      if (dump.next().done) return true;
      yield;
    }
    return false;
  }

  /** Yields only between records. */
  private *dump(records: RecordWriter): Work<void> {
    const pace = new Pace();
    /** So that copies which still share everything do so again after a restart. */
    const written = new WeakMap<Collection, string>();
    records.record(recordTypes.counters, '', this.counters);
    for (let next = this.structures.at(-1); next !== undefined; next = this.structures.at(-1)) {
      const { name, collection, revision, immutable, lease } = next;
      const twin = written.get(collection);
      // A group must be whole on its own, since a backup may be restored into a cluster.
      const isCopy = twin !== undefined && groupOf(twin) === groupOf(name);
      const numbers = [revision, Number(immutable)];
      if (isCopy) records.record(recordTypes.copy, name, numbers, twin);
      else records.record(recordTypes.create, name, numbers, JSON.stringify(collection.definition));
      if (!isCopy && collection.size > 0) written.set(collection, name);
      if (lease !== undefined) records.record(recordTypes.lease, name, [lease.token, lease.expiresAt]);
      const effects = collection.dump(records.effects);
      for (let done: boolean | undefined = isCopy || collection.size === 0; !done; ) {
        records.open(recordTypes.write, name).varint(revision);
        done = effects.next().done;
        records.close();
        if (!done) yield;
      }
      this.structures.pop();
      const steps = 8 + collection.size;
      collection.release();
      if (pace.due(steps)) yield;
    }
    yield* this.replies.dump(records);
  }
}
