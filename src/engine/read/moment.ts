import type { Collection } from '../../collections/collection.js';
import { type Lookup, notFound, Structure } from '../catalogue.js';
import type { State } from '../state.js';
import { Reading } from './reading.js';

/** Some structures as they are now, which a batch of reads can go on reading while others write them. */
export class Moment extends Reading implements Lookup {
  readonly catalogue: Lookup = this;
  private readonly structures = new Map<string, Structure>();

  constructor(state: State, names: readonly string[]) {
    super(state);
    for (const name of names) {
      const live = this.structures.has(name) ? undefined : state.catalogue.find(name);
      if (live === undefined) continue;
      const still = new Structure(name, this.keep(live.collection.hold()), live.revision, live.immutable);
      still.lease = live.lease;
      this.structures.set(name, still);
    }
  }

  find(name: string): Structure | undefined {
    return this.structures.get(name);
  }

  require(name: string): Structure {
    const structure = this.find(name);
    if (structure === undefined) throw notFound(name);
    return structure;
  }

  override source(name: string): Collection {
    return this.require(name).collection;
  }

  read(structure: Structure): Collection {
    return structure.collection;
  }

  revisionOf(structure: Structure): number {
    return structure.revision;
  }
}
