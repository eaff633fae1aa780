import { Effects } from '../../collections/effects.js';
import { finish, type Work } from '../../collections/work.js';
import type { Arena } from '../../core/arena.js';
import { createCollection } from '../../kinds/definition.js';
import { ByteReader } from '../../protocol/bytes.js';
import type { Catalogue, Structure } from '../catalogue.js';
import type { Resources } from '../resources.js';
import type { Latches } from '../write/latches.js';
import type { Jobs } from './jobs.js';

/** The share of an arena that may lie idle; and the share once memory is short. */
const usualIdleShare = 1 / 12;
const shortIdleShare = 1 / 128;
const leastIdleBytes = 128 * 1024;
const commitsBetweenLooks = 64;

/**
 * Gives memory back, in the background and with no change that a client could see. The blocks of sparse pages are
 * moved together, a page at a time. A small structure, whose first page cannot go that way, is built afresh.
 *
 * Copies that hold the same collection are compacted together. One that shares many of its pages with others is left
 * alone, since writing to those would take memory and free none.
 */
export class Compaction {
  private readonly running = new Map<Structure, Promise<void>>();
  /** Structures that could not be helped, with how many commits go by before the next look. */
  private readonly postponed = new Map<Structure, number>();

  constructor(
    private readonly resources: Pick<Resources, 'meter' | 'hasher'>,
    private readonly catalogue: Catalogue,
    private readonly latches: Latches,
    private readonly jobs: Jobs,
  ) {}

  /** If memory is all but full and some is being given back, a write that would add to it waits for this. */
  get makingRoom(): Promise<void> | undefined {
    return this.running.size > 0 && this.isShort ? this.running.values().next().value : undefined;
  }

  consider(structure: Structure): void {
    const { arena } = structure.collection;
    if ((!this.isSparse(arena) && !arena.isMostlyEmpty) || this.running.has(structure)) return;
    const commitsLeft = this.postponed.get(structure) ?? 0;
    if (commitsLeft > 0) {
      this.postponed.set(structure, commitsLeft - 1);
      return;
    }
    this.postponed.delete(structure);
    const done = new Promise<void>((resolve) => {
      this.jobs.runInBackground(this.compact(structure), 'compaction', () => {
        this.running.delete(structure);
        resolve();
      });
    });
    this.running.set(structure, done);
  }

  /** Looks again at the structures that were left alone, since those that shared their pages may be gone. */
  reconsider(): void {
    const structures = [...this.postponed.keys()];
    this.postponed.clear();
    for (const each of structures) if (this.isListed(each)) this.consider(each);
  }

  private get isShort(): boolean {
    const { meter } = this.resources;
    return meter.usedBytes > meter.capBytes * 0.9;
  }

  private get idleShare(): number {
    return this.isShort ? shortIdleShare : usualIdleShare;
  }

  private isSparse({ idleBytes, sizeBytes }: Arena): boolean {
    return idleBytes > leastIdleBytes && idleBytes > sizeBytes * this.idleShare;
  }

  private isListed(structure: Structure): boolean {
    return this.catalogue.find(structure.name) === structure;
  }

  /** Writers go on between its steps, so each step takes the structure's collection as it then is. */
  private *compact(structure: Structure): Work<void> {
    yield;
    for (let freed = true; freed && this.isListed(structure) && this.isSparse(structure.collection.arena); ) {
      freed = yield* this.sweep(structure);
    }
    if (!this.isListed(structure)) return;
    if (structure.collection.arena.isMostlyEmpty) this.rebuild(structure);
    const { arena } = structure.collection;
    if (this.isSparse(arena) || arena.isMostlyEmpty) this.postponed.set(structure, commitsBetweenLooks);
  }

  /** Goes once through the pages, and returns whether it emptied any. */
  private *sweep(structure: Structure): Work<boolean> {
    const { arena } = structure.collection;
    const share = Math.max(this.idleShare, arena.idleBytes / arena.sizeBytes) * 0.75;
    let freed = false;
    if (arena.unsharedBytes * 4 < arena.sizeBytes * 3) return false;
    for (let page = 1; page < arena.pageCount; page++) {
      if (!arena.evacuate(page, share, structure.collection.shared)) continue;
      freed = true;
      yield;
      if (!this.isListed(structure) || structure.collection.arena !== arena) break;
    }
    return freed;
  }

  private rebuild(structure: Structure): void {
    const { collection, name } = structure;
    const { arena, definition } = collection;
    if (collection.shared || this.latches.of(name) !== undefined || arena.unsharedBytes * 2 < arena.sizeBytes)
      return;
    const effects = new Effects();
    finish(collection.dump(effects));
    const rebuilt = createCollection(definition, this.resources.meter, this.resources.hasher);
    rebuilt.replay(new ByteReader(effects.out.finish()));
    structure.adopt(rebuilt);
  }
}
