import { hash, randomBytes } from 'node:crypto';
import type { Collection } from '../collections/collection.js';
import { CapacityError } from '../core/meter.js';
import type { Bytes } from '../protocol/bytes.js';
import { ManymapError, quote } from '../protocol/errors.js';
import { pastLimit } from '../protocol/limits.js';
import type { DefinitionOf } from '../protocol/options.js';
import { mayTouch, type Rights } from '../protocol/rights.js';
import { type CommitGroup, durableGroup } from './persistence/journal.js';
import type { Resources } from './resources.js';

export interface Lease {
  readonly token: number;
  readonly expiresAt: number;
}

/** About what a structure's objects take on the heap, beside its arena. */
const structureOverheadBytes = 2048;

export class Structure {
  /** Held by this structure. Only a commit, or a rebuild of the same contents, replaces it. */
  collection: Collection;
  /** The last lease granted and not given up. It may have run out. */
  lease: Lease | undefined = undefined;
  /** The group of its last commit, which must be durable before anything read from it is sent. */
  lastCommit: CommitGroup = durableGroup;
  /** Set while commands wait for its keys. A write tells it the identity of each key that gets its first value. */
  onNewKey: ((identity: Bytes) => void) | undefined = undefined;
  /** That of its catalogue. */
  lineage: string | undefined = undefined;
  private historyId: string | undefined = undefined;

  constructor(
    readonly name: string,
    collection: Collection,
    public revision: number,
    public immutable: boolean,
  ) {
    this.collection = collection;
  }

  /**
   * What its revisions belong to. It is never stored: a server cannot tell a restart from a folder put
   * back from a backup, after which the same revisions would come to mean other contents. A
   * cluster can tell, so there it follows from the lineage, and is the same on whichever node holds the shard.
   */
  get history(): string {
    const { lineage, name } = this;
    this.historyId ??=
      lineage === undefined
        ? randomBytes(9).toString('base64url')
        : hash('sha256', `${lineage} ${name}`, 'base64url').slice(0, 12);
    return this.historyId;
  }

  /** Takes over one hold on the collection. */
  adopt(collection: Collection): void {
    this.collection.release();
    this.collection = collection;
  }

  startNewHistory(): void {
    this.historyId = undefined;
  }
}

export function notFound(name: string): ManymapError {
  return new ManymapError('not_found', `there is no structure ${quote(name)}; create it first`);
}

/** The structures of one engine, by name, and the counters that outlive them. */
export class Catalogue {
  /** No dropped structure had a higher revision, so a new one that starts above it repeats none. */
  revisionFloor = 0;
  lastLockToken = 0;
  private readonly structures = new Map<string, Structure>();
  /** Within one lineage, a name and a revision always mean the same contents. */
  private lineage: string | undefined = undefined;

  /** A standby's structures are not `counted` toward the limit on their number. */
  constructor(
    private readonly resources: Resources,
    private counted = true,
  ) {}

  /** About the memory that the structures take. Copies that have come to differ count in full. */
  get sizeBytes(): number {
    const shared = new Set<Collection>();
    let sizeBytes = this.structures.size * structureOverheadBytes;
    for (const { collection } of this.structures.values()) {
      if (!shared.has(collection)) sizeBytes += collection.arena.sizeBytes;
      if (collection.shared) shared.add(collection);
    }
    return sizeBytes;
  }

  /** It must come before any structure's history is asked for. */
  setLineage(lineage: string): void {
    if (lineage === this.lineage) return;
    this.lineage = lineage;
    for (const structure of this.all()) structure.lineage = lineage;
  }

  startCounting(): void {
    if (!this.counted) this.resources.counts.structures += this.structures.size;
    this.counted = true;
  }

  /** Gives an empty catalogue the same contents, which it shares with this one. */
  copyTo(other: Catalogue): void {
    for (const { name, collection, revision, immutable, lease } of this.all())
      other.add(Object.assign(new Structure(name, collection.hold(), revision, immutable), { lease }));
    other.revisionFloor = this.revisionFloor;
    other.lastLockToken = this.lastLockToken;
  }

  all(): Iterable<Structure> {
    return this.structures.values();
  }

  *namesFor(rights: Rights): Iterable<string> {
    for (const name of this.structures.keys()) if (mayTouch(rights, name)) yield name;
  }

  find(name: string): Structure | undefined {
    return this.structures.get(name);
  }

  definitionOf(name: string): DefinitionOf | undefined {
    return this.structures.get(name)?.collection.definition;
  }

  require(name: string): Structure {
    const structure = this.structures.get(name);
    if (structure === undefined) throw notFound(name);
    return structure;
  }

  requireRoom(): void {
    const { counts, limits, meter } = this.resources;
    if (counts.structures >= limits.maxStructures)
      throw pastLimit('one more structure', 'maxStructures', limits, 'drop some');
    if (!meter.hasRoom(structureOverheadBytes)) throw new CapacityError('memory');
  }

  add(structure: Structure): void {
    this.structures.set(structure.name, structure);
    structure.lineage = this.lineage;
    if (this.counted) this.resources.counts.structures++;
    this.resources.meter.add(structureOverheadBytes);
  }

  drop(structure: Structure): void {
    this.structures.delete(structure.name);
    this.revisionFloor = Math.max(this.revisionFloor, structure.revision);
    if (this.counted) this.resources.counts.structures--;
    this.resources.meter.add(-structureOverheadBytes);
    structure.collection.release();
  }

  reset(): void {
    for (const structure of this.all()) this.drop(structure);
    this.revisionFloor = 0;
    this.lastLockToken = 0;
  }
}
