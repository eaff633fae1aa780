import type {
  CopyReport,
  NodeRecord,
  NodeReport,
  ShardRecord,
  Topology,
} from '../../storage/postgres/registry.js';
import { SeatLayouts } from './seats.js';

export { shardOf } from '../../protocol/names.js';

/** Where one shard should be, by the ids of nodes. */
export interface Placement {
  /** Its owner, unless it should move. Undefined if no node can take it. */
  owner: string | undefined;
  standby: string | undefined;
  /** Why no node can take it, if memory is the reason. */
  waiting: string | undefined;
}

/**
 * How full a node may get, as shares of its memory cap. The gaps between them keep a shard or a standby from going
 * back and forth.
 */
export const fullness = {
  /** A node that is fuller than `crowded` passes a shard to one that stays within `relieving`. */
  relieving: 0.7,
  /** A shard moves for the sake of even numbers only if its new owner stays within this. */
  balancing: 0.75,
  /** A standby is started within `newStandby`, and is dropped past `standby`. */
  newStandby: 0.7,
  standby: 0.8,
  crowded: 0.85,
  /** Copies of pages can take a node this far past its cap, so after a restart it may load as much again. */
  restarting: 1.25,
};

/** Shards of this size or less go anywhere: all of them together take a tenth of the cap at most. */
export function negligibleBytes(capBytes: number, shards: number): number {
  return capBytes / 10 / shards;
}

/** A node that can be given shards, and what the plan has given it so far. */
class Candidate {
  readonly id: string;
  readonly capBytes: number;
  readonly keepsStandbys: boolean;
  seat = 0;
  ownsNothing = true;
  usedBytes: number;

  constructor(
    readonly record: NodeRecord,
    private readonly shards: number,
  ) {
    const { id, figures, report } = record;
    this.id = id;
    this.capBytes = figures.maxMemoryBytes ?? Number.MAX_SAFE_INTEGER;
    this.keepsStandbys = report?.keepsStandbys ?? false;
    this.usedBytes = report?.otherBytes ?? 0;
  }

  get freeBytes(): number {
    return this.capBytes - this.usedBytes;
  }

  fits({ sizeBytes }: ShardRecord, share: number): boolean {
    return this.usedBytes + sizeBytes <= this.capBytes * share;
  }

  mayOwn(shard: ShardRecord, share: number): boolean {
    return this.fits(shard, share) || this.hardlyNotices(shard);
  }

  hardlyNotices({ sizeBytes }: ShardRecord): boolean {
    return sizeBytes <= negligibleBytes(this.capBytes, this.shards);
  }
}

/**
 * Works out where every shard and its standby should be. Each node does so from the same topology, and plays its
 * own part. A plan is only advice: nodes that disagree waste some work, and the fence keeps the data safe.
 */
export class Planner {
  private layouts: SeatLayouts | undefined;

  plan({ nodes, shards }: Pick<Topology, 'nodes' | 'shards'>): Placement[] {
    this.layouts ??= new SeatLayouts(shards.length);
    const candidates = seated(nodes, shards.length);
    if (candidates.length === 0)
      return shards.map(() => ({ owner: undefined, standby: undefined, waiting: undefined }));
    return new PlacementRound(candidates, shards, this.layouts).placements;
  }
}

/** In the order of their seats. Of nodes that claim one seat, the later ones get free seats. */
function seated(nodes: readonly NodeRecord[], shards: number): Candidate[] {
  const members = nodes.filter(({ leaving, report }) => !leaving && report !== null);
  const claimed = new Set(members.map(({ seat }) => seat));
  const taken = new Set<number>();
  const candidates = members
    .sort((left, right) => (left.id < right.id ? -1 : 1))
    .map((node) => {
      const candidate = new Candidate(node, shards);
      if (!taken.has(node.seat)) candidate.seat = node.seat;
      else while (claimed.has(candidate.seat) || taken.has(candidate.seat)) candidate.seat++;
      taken.add(candidate.seat);
      return candidate;
    });
  return candidates.sort((left, right) => left.seat - right.seat);
}

/** Seats decide, except where memory does. Large shards are placed first, and standbys get what is left. */
class PlacementRound {
  readonly placements: Placement[];
  private readonly byId: Map<string | null | undefined, Candidate>;
  private readonly bySeat: Map<number, Candidate>;
  /** The layout without each node, or under `undefined` with all of them. */
  private readonly layoutsWithout = new Map<Candidate | undefined, readonly number[]>();
  private readonly mayOverfill: boolean;

  constructor(
    private readonly nodes: readonly Candidate[],
    shards: readonly ShardRecord[],
    private readonly layouts: SeatLayouts,
  ) {
    this.byId = new Map(nodes.map((node) => [node.id, node]));
    this.bySeat = new Map(nodes.map((node) => [node.seat, node]));
    this.placements = shards.map(() => ({ owner: undefined, standby: undefined, waiting: undefined }));
    const capBytes = nodes.reduce((sum, node) => sum + node.capBytes, 0);
    this.mayOverfill =
      shards.reduce((sum, shard) => sum + shard.sizeBytes, 0) <= capBytes * fullness.restarting;

    const largestFirst = [...shards].sort((left, right) => right.sizeBytes - left.sizeBytes);
    const owned = largestFirst.filter(({ owner }) => this.byId.has(owner));
    for (const shard of owned) this.keep(shard);
    for (const shard of largestFirst) if (!this.byId.has(shard.owner)) this.findOwner(shard);
    for (const shard of owned) this.sendHome(shard);
    for (const node of nodes)
      if (node.usedBytes > node.capBytes * fullness.crowded) this.relieve(node, owned);
    for (const shard of largestFirst) if (shard.halted === null) this.findStandby(shard);
  }

  private keep(shard: ShardRecord): void {
    const owner = this.byId.get(shard.owner) as Candidate;
    owner.ownsNothing = false;
    this.assign(shard, owner);
  }

  /** A shard that nobody serves goes to the best copy of it. One whose owner is leaving can wait for its home. */
  private findOwner(shard: ShardRecord): void {
    const [home, holders] = [this.homeOf(shard), this.holdersOf(shard)];
    const wishes = [...(shard.owner === null ? [...holders, home] : [home, ...holders]), this.roomiest()];
    const owner =
      wishes.find((node) => node.mayOwn(shard, 1)) ??
      wishes.find((node) => this.mayOverfill && node.ownsNothing && node.fits(shard, fullness.restarting));
    if (owner !== undefined) {
      this.assign(shard, owner);
    } else {
      const [needed, free] = [shard.sizeBytes, Math.max(this.roomiest().freeBytes, 0)].map(mebibytes);
      this.placements[shard.shard].waiting = `it needs ${needed} or more, and no node has over ${free} free`;
    }
  }

  private sendHome(shard: ShardRecord): void {
    const home = this.homeOf(shard);
    if (home.id !== shard.owner && home.mayOwn(shard, fullness.balancing)) this.assign(shard, home);
  }

  /** One shard at a time, and only if none of any size is on its way out already. */
  private relieve(node: Candidate, owned: readonly ShardRecord[]): void {
    const own = owned.filter((shard) => shard.owner === node.id && !node.hardlyNotices(shard));
    if (own.some(({ shard }) => this.placements[shard].owner !== node.id)) return;
    const roomiest = this.roomiest();
    const shard = own.find((one) => roomiest.fits(one, fullness.relieving) && !roomiest.hardlyNotices(one));
    if (shard !== undefined) this.assign(shard, roomiest);
  }

  /** By choice it is where the shard would belong without its owner, so that a failover leaves the numbers even. */
  private findStandby(shard: ShardRecord): void {
    const placement = this.placements[shard.shard];
    const owner = this.byId.get(placement.owner);
    if (owner === undefined || this.nodes.length === 1) return;
    const suits = (node: Candidate): boolean =>
      node !== owner &&
      node.keepsStandbys &&
      (node.id === shard.owner ||
        node.fits(shard, copyOn(node.record, shard.shard) ? fullness.standby : fullness.newStandby));
    const standby =
      [this.homeOf(shard, owner)].find(suits) ?? this.holdersOf(shard).find(suits) ?? this.nodes.find(suits);
    placement.standby = standby?.id;
    if (standby !== undefined && standby.id !== shard.owner) standby.usedBytes += shard.sizeBytes;
  }

  private assign({ shard, sizeBytes }: ShardRecord, owner: Candidate): void {
    this.placements[shard].owner = owner.id;
    owner.usedBytes += sizeBytes;
  }

  private homeOf({ shard }: ShardRecord, without?: Candidate): Candidate {
    const layout =
      this.layoutsWithout.get(without) ??
      this.layouts.of(this.nodes.filter((node) => node !== without).map(({ seat }) => seat));
    this.layoutsWithout.set(without, layout);
    return this.bySeat.get(layout[shard]) as Candidate;
  }

  /** The nodes that have a copy, the one that has got furthest first. */
  private holdersOf({ shard }: ShardRecord): Candidate[] {
    const progress = ({ record }: Candidate): number => {
      const copy = copyOn(record, shard);
      return copy?.warm ? Number.MAX_SAFE_INTEGER : (copy?.position ?? 0);
    };
    return this.nodes
      .filter(({ record }) => copyOn(record, shard))
      .sort((left, right) => progress(right) - progress(left));
  }

  private roomiest(): Candidate {
    return this.nodes.reduce((best, node) => (node.freeBytes > best.freeBytes ? node : best));
  }
}

function mebibytes(bytes: number): string {
  return `${(bytes / 2 ** 20).toFixed(1)} MiB`;
}

/** A report may list thousands of copies, and is searched for each shard. */
const copiesByReport = new WeakMap<NodeReport, Map<number, CopyReport>>();

/** The node's copy of a shard that it does not own. */
export function copyOn(node: NodeRecord | undefined, shard: number): CopyReport | undefined {
  const report = node?.report;
  if (!report) return undefined;
  if (!copiesByReport.has(report))
    copiesByReport.set(report, new Map(report.copies.map((copy) => [copy.shard, copy])));
  return copiesByReport.get(report)?.get(shard);
}
