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
 */
export class Compaction {
  private readonly busy = new Set<Structure>();

  constructor(
    private readonly resources: Pick<Resources, 'meter' | 'hasher'>,
    private readonly catalogue: Catalogue,
    private readonly latches: Latches,
    private readonly jobs: Jobs,
  ) {}

  consider(structure: Structure): void {
    const { collection } = structure;
    if (collection.arena.sizeBytes < smallestBytes || !collection.sparse || this.busy.has(structure)) return;
    const { meter, hasher } = this.resources;
    const source = collection.hold();
    const rebuilt = createCollection(source.definition, meter, hasher);
    const backlog: Bytes[] = [];
    structure.backlog = backlog;
    this.busy.add(structure);
    this.jobs.runInBackground(this.rebuild(structure, source, rebuilt, backlog), 'compaction', () => {
      const again = structure.collection === rebuilt || structure.backlog !== backlog;
      source.release();
      rebuilt.release();
      structure.backlog = undefined;
      this.busy.delete(structure);
      if (again && this.catalogue.find(structure.name) === structure) this.consider(structure);
    });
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
    // A long write under way has forked the old collection, and will put that fork in its place.
    if (wanted() && this.latches.of(structure.name) === undefined) structure.adopt(rebuilt.hold());
  }
}
