import type { Collection } from '../../collections/collection.js';
import { Effects } from '../../collections/effects.js';
import { Pace, stepsFor, type Work } from '../../collections/work.js';
import { createCollection } from '../../kinds/definition.js';
import { ByteReader, type Bytes, lengthOf } from '../../protocol/bytes.js';
import type { Catalogue, Structure } from '../catalogue.js';
import type { Resources } from '../resources.js';
import type { Latches } from '../write/latches.js';
import type { Jobs } from './jobs.js';

/** A smaller arena is not worth rebuilding. */
const smallestBytes = 256 * 1024;
/** A rebuild that writers outrun by this many commits is given up. */
const longestBacklog = 100_000;

/**
 * Gives memory back when three quarters of a structure's arena is idle. The contents are dumped into a
 * new collection in the background, the effects committed meanwhile are replayed on it, and it takes
 * the old one's place. Nothing that a client can see changes, and no writer waits.
 *
 * Copies that hold the same collection move to the new one together. A structure that shares most of its
 * pages with others is left alone, since rebuilding it would take memory and free none.
 */
export class Compaction {
  /** The structures being rebuilt, and the collections that they started from, which copies may hold too. */
  private readonly busy = new Set<Structure | Collection>();
  /** Sparse structures whose pages are mostly shared, with how many commits go by before the next look. */
  private readonly postponed = new Map<Structure, number>();

  constructor(
    private readonly resources: Pick<Resources, 'meter' | 'hasher'>,
    private readonly catalogue: Catalogue,
    private readonly latches: Latches,
    private readonly jobs: Jobs,
  ) {}

  consider(structure: Structure): void {
    const { collection } = structure;
    if (collection.arena.sizeBytes < smallestBytes || !collection.sparse) return;
    if (this.busy.has(structure) || this.busy.has(collection)) return;
    const commitsLeft = this.postponed.get(structure) ?? 0;
    if (commitsLeft > 0 || collection.arena.unsharedBytes * 2 < collection.arena.sizeBytes) {
      this.postponed.set(structure, commitsLeft > 0 ? commitsLeft - 1 : 64);
      return;
    }
    this.postponed.delete(structure);
    const { meter, hasher } = this.resources;
    const source = collection.hold();
    const rebuilt = createCollection(source.definition, meter, hasher);
    const backlog: Bytes[] = [];
    structure.backlog = backlog;
    this.busy.add(structure).add(source);
    this.jobs.runInBackground(this.rebuild(structure, source, rebuilt, backlog), 'compaction', () => {
      const again = structure.collection === rebuilt || structure.backlog !== backlog;
      source.release();
      rebuilt.release();
      structure.backlog = undefined;
      this.busy.delete(structure);
      this.busy.delete(source);
      if (this.catalogue.find(structure.name) !== structure) return;
      if (again) this.consider(structure);
      else this.postponed.set(structure, 64);
    });
  }

  /** Looks again at the structures that were left alone, since those that shared their pages may be gone. */
  reconsider(): void {
    const structures = [...this.postponed.keys()];
    this.postponed.clear();
    for (const each of structures) if (this.catalogue.find(each.name) === each) this.consider(each);
  }

  private *rebuild(
    structure: Structure,
    source: Collection,
    rebuilt: Collection,
    backlog: Bytes[],
  ): Work<void> {
    // Clearing, replacing or dropping the structure takes its backlog away, and so does a long write.
    const wanted = (): boolean => structure.backlog === backlog && backlog.length < longestBacklog;
    const effects = new Effects();
    const dump = source.dump(effects);
    for (let done: boolean | undefined = false; !done; yield) {
      if (!wanted()) return;
      done = dump.next().done;
      rebuilt.replay(new ByteReader(effects.out.finish()));
    }
    const pace = new Pace(rebuilt.effort);
    while (wanted() && backlog.length > 0) {
      for (const committed of backlog.splice(0, 1024)) {
        const { size } = rebuilt;
        rebuilt.replay(new ByteReader(committed));
        // A few bytes can remove a thousand entries.
        if (pace.due(stepsFor(lengthOf(committed)) + Math.abs(rebuilt.size - size))) yield;
      }
    }
    if (wanted()) this.replace(structure, source, rebuilt);
  }

  private replace(structure: Structure, source: Collection, rebuilt: Collection): void {
    const current = structure.collection;
    const isAlone = current === source ? source.holders === 2 : !current.shared && !source.shared;
    const holders = isAlone
      ? [structure]
      : [...this.catalogue.all()].filter(({ collection }) => collection === current || collection === source);
    // A copy that stayed as it was keeps the old pages. So does a long write, whose fork will take its structure's place.
    const keeper = holders.find(
      ({ name, collection }) => collection !== current || this.latches.of(name) !== undefined,
    );
    if (keeper === undefined) for (const holder of holders) holder.adopt(rebuilt.hold());
  }
}
