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
/** With this much room under the cap, no write waits. */
const ampleRoomBytes = 64 * 1024 * 1024;

/**
 * Gives memory back, in the background and with no change that a client could see. The blocks of sparse pages are
 * moved together, a page at a time. A small structure, whose first page cannot go that way, is built afresh.
 *
 * Copies that hold the same collection are compacted together. One that shares many of its pages with others is left
 * alone, since writing to those would take memory and free none.
 */
export class Compaction {
  private readonly running = new Set<Structure>();
  /** Structures that could not be helped, with how many commits go by before the next look. */
  private readonly postponed = new Map<Structure, number>();
  /** What the last rebuilding of a structure left. Building makes holes too, so another may gain nothing. */
  private readonly rebuilt = new WeakMap<Structure, Pick<Arena, 'sizeBytes' | 'blockBytes'>>();
  private room: Promise<void> | undefined = undefined;
  private endWait: (() => void) | undefined = undefined;

  constructor(
    private readonly resources: Pick<Resources, 'meter' | 'hasher'>,
    private readonly catalogue: Catalogue,
    private readonly latches: Latches,
    private readonly jobs: Jobs,
  ) {}

  /** If memory is all but full and some is being given back, a write that would add to it waits for this. */
  get makingRoom(): Promise<void> | undefined {
    if (this.running.size === 0 || !this.lacksRoom) return undefined;
    this.room ??= new Promise((resolve) => {
      this.endWait = resolve;
    });
    return this.room;
  }

  consider(structure: Structure): void {
    if (!this.isWasteful(structure) || this.running.has(structure)) return;
    const commitsLeft = this.postponed.get(structure) ?? 0;
    if (commitsLeft > 0) {
      this.postponed.set(structure, commitsLeft - 1);
      return;
    }
    this.postponed.delete(structure);
    this.running.add(structure);
    this.jobs.runInBackground(this.compact(structure), 'compaction', () => {
      this.running.delete(structure);
      this.wakeWriters();
    });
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

  private get lacksRoom(): boolean {
    const { meter } = this.resources;
    return this.isShort && meter.capBytes - meter.usedBytes < ampleRoomBytes;
  }

  private get idleShare(): number {
    return this.isShort ? shortIdleShare : usualIdleShare;
  }

  private isSparse({ idleBytes, sizeBytes }: Arena, leastBytes = leastIdleBytes): boolean {
    return idleBytes > leastBytes && idleBytes > sizeBytes * this.idleShare;
  }

  private isWorthRebuilding(structure: Structure): boolean {
    const { arena } = structure.collection;
    if (!arena.isMostlyEmpty) return false;
    const last = this.rebuilt.get(structure);
    return last === undefined || arena.sizeBytes > last.sizeBytes || arena.blockBytes * 2 < last.blockBytes;
  }

  private isWasteful(structure: Structure): boolean {
    return this.isSparse(structure.collection.arena) || this.isWorthRebuilding(structure);
  }

  private wakeWriters(): void {
    this.endWait?.();
    this.endWait = undefined;
    this.room = undefined;
  }

  private isListed(structure: Structure): boolean {
    return this.catalogue.find(structure.name) === structure;
  }

  /** Writers go on between its steps, so each step takes the structure's collection as it then is. */
  private *compact(structure: Structure): Work<void> {
    yield;
    for (
      let freed = true;
      freed && this.isListed(structure) && this.isSparse(structure.collection.arena, leastIdleBytes / 4);
    ) {
      freed = yield* this.sweep(structure);
    }
    if (!this.isListed(structure)) return;
    if (this.isWorthRebuilding(structure)) this.rebuild(structure);
    // A long write shares the pages only until its commit.
    const commits = this.latches.of(structure.name) === undefined ? commitsBetweenLooks : 0;
    if (this.isWasteful(structure)) this.postponed.set(structure, commits);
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
      if (!this.lacksRoom) this.wakeWriters();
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
    this.rebuilt.set(structure, { sizeBytes: rebuilt.arena.sizeBytes, blockBytes: rebuilt.arena.blockBytes });
  }
}
