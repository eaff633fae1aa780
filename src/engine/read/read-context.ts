import type { Collection } from '../../collections/collection.js';
import type { Context } from '../../collections/handler.js';
import type { Limits } from '../../protocol/limits.js';
import { type Catalogue, notFound, Structure } from '../catalogue.js';
import type { Resources } from '../resources.js';

/** Things to be released together. */
export class Holdings {
  private held: { release(): void }[] | undefined = undefined;

  /** Takes over the duty to release something. */
  keep<Held extends { release(): void }>(held: Held): Held {
    this.held ??= [];
    this.held.push(held);
    return held;
  }

  /** Passes all that is held to a new owner, who releases it through the returned function. */
  handOver(): () => void {
    const { held = [] } = this;
    this.held = undefined;
    return () => {
      for (const each of held) each.release();
    };
  }

  release(): void {
    if (this.held !== undefined) this.handOver()();
  }
}

/** What a read holds, so that it sees one revision however long it takes. */
export class ReadContext extends Holdings implements Context {
  readonly limits: Limits;

  constructor(
    private readonly resources: Pick<Resources, 'limits' | 'clock'>,
    private readonly catalogue: Catalogue,
  ) {
    super();
    this.limits = resources.limits;
  }

  nowMs(): number {
    return this.resources.clock.nowMs();
  }

  source(name: string): Collection {
    return this.keep(this.catalogue.require(name).collection.hold());
  }

  cancelledOut(): void {}
}

/** Some structures as they are now, which a batch of reads can go on reading while others write them. */
export class ReadTransaction extends ReadContext {
  private readonly structures = new Map<string, Structure>();

  constructor(resources: Resources, catalogue: Catalogue, names: readonly string[]) {
    super(resources, catalogue);
    for (const name of names) {
      const live = this.structures.has(name) ? undefined : catalogue.find(name);
      if (live === undefined) continue;
      const still = new Structure(name, this.keep(live.collection.hold()), live.revision, live.immutable);
      still.lease = live.lease;
      this.structures.set(name, still);
    }
  }

  find(name: string): Structure | undefined {
    return this.structures.get(name);
  }

  override source(name: string): Collection {
    const structure = this.find(name);
    if (structure === undefined) throw notFound(name);
    return structure.collection;
  }

  read(structure: Structure): Collection {
    return structure.collection;
  }

  revisionOf(structure: Structure): number {
    return structure.revision;
  }
}
