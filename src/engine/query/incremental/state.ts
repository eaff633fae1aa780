import type { Hasher } from '../../../core/hash.js';
import type { MemoryMeter } from '../../../core/meter.js';
import { ManymapError } from '../../../protocol/errors.js';
import { type Limits, pastLimit, pastShare, shareOf } from '../../../protocol/limits.js';
import { type Rights, userOf } from '../../../protocol/rights.js';
import { SortedBag } from './sorted-bag.js';

/** Past this share of the memory cap, live queries give way to writers. */
const crowdedShare = 0.9;
/** Unless all of them together hold less than this share, which would be no help. */
const negligibleShare = 1 / 64;

const advice = 'filter before a sort or group, or use an order that the structure keeps, as with rankValues';

/** The live query that a state belongs to. */
interface Holder {
  /** Whether it has no subscribers. */
  isIdle(): boolean;
  /** Ends it, which must release its state. */
  evict(reason: unknown): void;
}

/** The memory of all the live queries of a server, within one limit. */
export class LiveStates {
  bytes = 0;
  /** Those that hold anything. */
  readonly states = new Set<State>();
  /** By user, the queries that it has subscribed to. */
  readonly ofUsers = new Map<string, Set<State>>();

  constructor(
    readonly limits: Limits,
    readonly meter: MemoryMeter,
    readonly hasher: Hasher,
  ) {}

  /** Throws if they hold too much, even without those that nobody is watching. */
  requireRoom(growing: State): void {
    // Asking for the room makes a cluster's standbys give way. Their own queries are always idle.
    if (this.isCrowded() && !growing.holder.isIdle())
      this.meter.hasRoom(this.meter.capBytes * (1 - crowdedShare));
    this.makeRoom(growing, this.states, () => this.excess());
    const users = [...(growing.users ?? [])];
    // A query may grow while any of its users has room, so that none of them can end it for the others.
    if (users.length === 0 || users.some((user) => this.excessOf(user) === undefined)) return;
    this.makeRoom(growing, this.ofUsers.get(users[0]) ?? [], () => this.excessOf(users[0]));
  }

  /** Ends queries, the idle and then the largest, while they are what would make a write fail. */
  relieve(): void {
    if (!this.isCrowded()) return;
    const idleFirst = (left: State, right: State): number =>
      Number(right.holder.isIdle()) - Number(left.holder.isIdle()) || right.bytes - left.bytes;
    for (const state of [...this.states].sort(idleFirst))
      if (this.isCrowded()) state.holder.evict(this.excess());
  }

  private makeRoom(growing: State, others: Iterable<State>, excess: () => Error | undefined): void {
    for (const state of others) {
      if (excess() === undefined) return;
      if (state !== growing && state.holder.isIdle()) state.holder.evict(undefined);
    }
    const error = excess();
    if (error !== undefined) throw error;
  }

  /** The users of one query hold equal parts of it. */
  private excessOf(user: string): Error | undefined {
    const { limits } = this;
    let bytes = 0;
    for (const state of this.ofUsers.get(user) ?? []) bytes += state.bytes / (state.users?.size ?? 1);
    if (bytes <= shareOf(Math.min(limits.maxLiveStateBytes, this.meter.capBytes / 2), limits))
      return undefined;
    return pastShare('the state of your live queries', 'maxLiveStateBytes', limits, advice);
  }

  private isCrowded(): boolean {
    const { usedBytes, capBytes } = this.meter;
    return this.bytes > capBytes * negligibleShare && usedBytes > capBytes * crowdedShare;
  }

  private excess(): Error | undefined {
    const { limits, bytes } = this;
    if (this.isCrowded() || bytes > this.meter.capBytes / 2) {
      const what = `the limit maxMemory (${this.meter.capBytes} bytes) leaves no more room for the state of live queries`;
      return new ManymapError('out_of_space', `${what}; ${advice}, or raise --max-memory`);
    }
    if (bytes <= limits.maxLiveStateBytes) return undefined;
    return pastLimit('the state of live queries', 'maxLiveStateBytes', limits, advice);
  }
}

/** What the steps of one live query keep between commits. It lies outside the heap, and counts toward the memory cap. */
export class State {
  /** As of the last `account`. */
  bytes = 0;
  /** The users who have subscribed to it; undefined once their shares no longer bound it. */
  users: Set<string> | undefined = new Set();
  private bags: SortedBag[] = [];
  private otherBytes = 0;

  constructor(
    private readonly all: LiveStates,
    readonly holder: Holder,
  ) {}

  /** Counts a subscriber among its users. A listed token lifts their bound, as do more users than there are shares. */
  share(rights: Rights): void {
    const { users, all } = this;
    const user = userOf(rights);
    // A caller with no identity is a node that relays the query for subscribers who have each been counted.
    if (rights.id === undefined) return;
    if (user === undefined || users === undefined || users.size * all.limits.maxUserShare >= 100) {
      this.unshare();
      return;
    }
    users.add(user);
    all.ofUsers.set(user, (all.ofUsers.get(user) ?? new Set<State>()).add(this));
  }

  unshare(): void {
    const { ofUsers } = this.all;
    for (const user of this.users ?? [])
      if (ofUsers.get(user)?.delete(this) && ofUsers.get(user)?.size === 0) ofUsers.delete(user);
    this.users = undefined;
  }

  newBag(): SortedBag {
    const bag = new SortedBag(this.all.meter, this.all.hasher);
    this.bags.push(bag);
    return bag;
  }

  /** Counts bytes that are kept outside any bag, or let go when negative. */
  hold(bytes: number): void {
    this.otherBytes += bytes;
    this.all.meter.add(bytes);
  }

  /** Brings the count up to date, and throws if it has grown past what is allowed. */
  account(): void {
    let bytes = this.otherBytes;
    for (const bag of this.bags) {
      bag.tidy();
      bytes += bag.sizeBytes;
    }
    const growth = bytes - this.bytes;
    if (growth === 0) return;
    this.bytes = bytes;
    this.all.bytes += growth;
    if (bytes === 0) this.all.states.delete(this);
    else this.all.states.add(this);
    if (growth > 0) this.all.requireRoom(this);
  }

  release(): void {
    for (const bag of this.bags) bag.release();
    this.bags = [];
    this.hold(-this.otherBytes);
    this.account();
  }
}
