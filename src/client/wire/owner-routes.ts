import { isJsonObject } from '../../protocol/json.js';
import { groupOf, shardOf } from '../../protocol/names.js';
import { clearTimeout, performance, setTimeout } from '../../protocol/real-time.js';
import type { ClientSettings } from '../settings.js';
import type { Transport } from '../transport/channel.js';
import type { ClusterMap } from '../transport/reconnecting-channel.js';
import type { OutgoingCommand } from '../types.js';
import { CallQueue } from './call-queue.js';
import { traitsOfOp } from './op-table.js';
import { keepAlive, type Timer } from './timers.js';

/** A queue that was opened for one URL. If that node fails, it finishes its calls at another, and is then let go. */
interface DirectQueue {
  queue: CallQueue | undefined;
  failures: number;
  notBeforeMs: number;
}

const refreshMs = 1000;
const longestRetryMs = 30_000;

/**
 * Chooses the queue for each call, so that in a cluster it goes straight to the owner of its shard. Any node takes
 * any call, so a map that is out of date, or an owner that is out of reach, costs only the forwarding.
 *
 * When a shard's calls change queues, the new queue holds them until the old one's are answered. So the calls
 * for one group keep their order.
 */
export class OwnerRoutes {
  private map: ClusterMap | undefined;
  /** By shard: the address of its owner, and the queue that took its last call. */
  private owners: (string | undefined)[] = [];
  private lastQueues: CallQueue[] = [];
  private readonly direct = new Map<string, DirectQueue>();
  private queues: CallQueue[];
  private timer: Timer | undefined;
  private refreshes = 0;
  private wasUsed = false;
  private isClosed = false;

  /** `main` is the queue over the URLs that were given, in their order. */
  constructor(
    private readonly settings: ClientSettings,
    private readonly transport: Transport,
    private readonly main: CallQueue,
  ) {
    this.queues = [main];
    if (settings.direct) main.channel.onCluster = (map) => this.learn(map);
  }

  /** The call must be given to the queue at once. With `wanted` it goes there, and still keeps its place in the order. */
  queueFor(command: OutgoingCommand, wanted?: CallQueue): CallQueue {
    const { map, lastQueues } = this;
    if (map === undefined || this.isClosed) return wanted ?? this.main;
    this.wasUsed = true;
    if (this.timer === undefined) this.wake();
    const name = nameIn(command);
    if (name === undefined) return wanted ?? this.queueForAll(command);
    const shard = shardOf(name, map.shards);
    const [last, owner] = [lastQueues[shard], this.owners[shard]];
    if (wanted === undefined && owner !== undefined && last.channel.node === owner) return last;
    const queue = wanted ?? this.queueTo(owner) ?? this.anyQueue(last);
    if (queue !== last) queue.holdUntil(last.whenAnswered());
    lastQueues[shard] = queue;
    return queue;
  }

  /** Leaves `main` to its owner. */
  async close(withinMs: number): Promise<void> {
    this.isClosed = true;
    clearTimeout(this.timer);
    await Promise.all(this.queues.slice(1).map((queue) => queue.close(withinMs)));
  }

  /** A call that may concern any shard comes after all earlier calls, and before all later ones. */
  private queueForAll({ op }: OutgoingCommand): CallQueue {
    const queue = this.anyQueue(this.main);
    if (traitsOfOp(op).scope === 'node') return queue;
    for (const other of this.queues) if (other !== queue) queue.holdUntil(other.whenAnswered());
    this.lastQueues.fill(queue);
    return queue;
  }

  private queueTo(address: string | undefined): CallQueue | undefined {
    return address === undefined ? undefined : this.queues.find(({ channel }) => channel.node === address);
  }

  private anyQueue(usual: CallQueue): CallQueue {
    return usual.channel.isOpen ? usual : (this.queues.find(({ channel }) => channel.isOpen) ?? this.main);
  }

  private learn(map: ClusterMap): void {
    const isBehindBalancer = this.settings.urls.length === 1 && this.settings.urls[0].href !== `${map.node}/`;
    if (this.isClosed || (isBehindBalancer && this.map === undefined)) return;
    // Another cluster may have taken the place of the first, as after a restore.
    if (map.shards !== this.lastQueues.length) this.lastQueues = new Array(map.shards).fill(this.main);
    this.map = map;
    this.owners = [];
    for (const { address, shards } of map.nodes) for (const shard of shards) this.owners[shard] = address;
    for (const queue of this.queues) {
      const { node } = queue.channel;
      const isGone = node !== undefined && !map.nodes.some(({ address }) => address === node);
      if (isGone && queue.owesAnswers) queue.channel.lose(new Error('the node has left its cluster'));
    }
    if (this.timer !== undefined) this.connectToOwners();
  }

  private wake(): void {
    this.timer = keepAlive(
      setTimeout(() => this.refresh(), refreshMs),
      false,
    );
    this.connectToOwners();
  }

  /** It goes on only while calls are made, so an idle client sends nothing. Nodes are asked in turn, since one may hang. */
  private refresh(): void {
    const open = this.queues.filter(({ channel }) => channel.isOpen);
    open[this.refreshes++ % open.length]?.channel.askForCluster();
    this.timer = undefined;
    if (this.wasUsed || this.queues.some((queue) => queue.owesAnswers)) this.wake();
    this.wasUsed = false;
  }

  private connectToOwners(): void {
    const urls = this.knownUrls();
    if (urls.length === 1) return;
    this.dropStrays(urls);
    if (this.map?.nodes.every(({ address }) => this.queueTo(address) !== undefined)) return;
    this.main.channel.open();
    for (const url of urls) {
      const direct = this.direct.get(url.href) ?? { queue: undefined, failures: 0, notBeforeMs: 0 };
      this.direct.set(url.href, direct);
      const isTaken = direct.queue !== undefined || url.href === this.main.channel.url.href;
      if (isTaken || performance.now() < direct.notBeforeMs) continue;
      const own = { ...this.settings, urls: [url, ...urls.filter((other) => other !== url)] };
      direct.queue = new CallQueue(own, this.transport);
      direct.queue.channel.onCluster = (map) => this.learn(map);
      direct.queue.channel.open();
      this.queues.push(direct.queue);
    }
  }

  /** A stray is a queue that has lost its URL. It is closed once it has nothing left to do. */
  private dropStrays(urls: readonly URL[]): void {
    for (const [href, direct] of this.direct) {
      const { queue } = direct;
      if (queue?.channel.url.href === href && !queue.channel.isIdle) {
        if (queue.channel.isOpen) direct.failures = 0;
      } else if (queue !== undefined) {
        direct.queue = undefined;
        direct.notBeforeMs =
          performance.now() + Math.min(refreshMs * (2 ** direct.failures++ - 1), longestRetryMs);
      } else if (!urls.some((url) => url.href === href)) {
        this.direct.delete(href);
      }
    }
    const kept = new Set([this.main, ...[...this.direct.values()].map(({ queue }) => queue)]);
    const strays = this.queues.filter((queue) => !kept.has(queue));
    for (const stray of strays) if (!stray.busy) void stray.close(0);
    this.queues = [...this.queues.filter((queue) => kept.has(queue)), ...strays.filter(({ busy }) => busy)];
  }

  /**
   * The URLs that were given. If one of them is a node's own address, the client is on the cluster's network, and
   * the other nodes' addresses with that scheme count too. Behind a load balancer none is dialled.
   */
  private knownUrls(): URL[] {
    const { urls } = this.settings;
    const isGiven = ({ href }: URL): boolean => urls.some((url) => url.href === href);
    const addresses = this.map?.nodes.map(({ address }) => `${address}/`) ?? [];
    const advertised = addresses
      .filter((address) => URL.canParse(address))
      .map((address) => new URL(address));
    const protocol = advertised.find(isGiven)?.protocol;
    return [...urls, ...advertised.filter((url) => url.protocol === protocol && !isGiven(url))];
  }
}

/** A name in the one group that a command concerns, if it has just one. */
function nameIn({ name, commands }: OutgoingCommand): string | undefined {
  if (typeof name === 'string') return name;
  if (!Array.isArray(commands)) return undefined;
  const [first, ...rest] = commands.map((inner) => (isJsonObject(inner) ? String(inner.name) : ''));
  return first !== undefined && rest.every((other) => groupOf(other) === groupOf(first)) ? first : undefined;
}
