import { generalCommands } from '../commands/general.js';
import { type OpWithScope, traitsOf, waitMsOf } from '../commands/index.js';
import { checkCommandCount, type Reach, reachOf, requireOneGroup } from '../commands/reach.js';
import { authorize, unknownDefinitions } from '../engine/access/authorize.js';
import type { ImportChunk, ImportRequest, Respond, Session, Sink } from '../engine/backend.js';
import type { Engine } from '../engine/engine.js';
import { requireSubscriptionRoom } from '../engine/live/feed.js';
import type { Resources } from '../engine/resources.js';
import { lengthOf } from '../protocol/bytes.js';
import { checkOf } from '../protocol/commands/declaration.js';
import type { Json, JsonObject } from '../protocol/json.js';
import { pastLimit } from '../protocol/limits.js';
import type { Reply, Success } from '../protocol/reply.js';
import { maySeeFigures, type Rights, requireRoleOn } from '../protocol/rights.js';
import type { Relays } from './live/relays.js';
import { ClusterSubscription } from './live/subscription.js';
import { repeatability, type ShardWork } from './owner.js';
import { shardOf } from './ownership/placement.js';
import { fanOuts } from './routing/fan-out.js';
import { RequestQueue } from './routing/request-queue.js';
import type { Router } from './routing/router.js';
import { mergeParts, type PipelinePart, placesByShard } from './routing/split-pipeline.js';

/** What the sessions of one node share. */
export interface ClusterSessionSettings {
  readonly resources: Resources;
  readonly router: Router;
  readonly relays: Relays;
  /** An engine that never holds anything. It answers what names no structure, just as a single server would. */
  readonly emptyEngine: Engine;
  /** Turns that engine's reply into the cluster's, for the commands where they differ. */
  readonly clusterReplies: Partial<Record<OpWithScope<'node'>, (reply: Success) => Success>>;
}

type CommandWithScope<Scope extends 'node' | 'shards'> = JsonObject & { readonly op: OpWithScope<Scope> };

const checkPipeline = checkOf('pipeline', generalCommands.pipeline);
/** Subscriptions change nothing, so neighbours among them need no order. */
const subscribing = {};
const firstGuessBytes = 32 * 1024;
const leastGuessBytes = 2 * 1024;

/** Sends each of a client's commands to the owner of the structure that it names. */
export class ClusterSession implements Session {
  private readonly queue: RequestQueue;
  private subscriptions: Set<ClusterSubscription> | undefined;
  private unanswered = 0;
  /** What a reply is expected to weigh: it jumps to a large one, and sinks slowly. */
  private guessBytes = firstGuessBytes;
  /** Results since the last command. The transport had room then, and may have none now. */
  private burstBytes = 0;

  constructor(
    private readonly settings: ClusterSessionSettings,
    private rights: Rights,
  ) {
    this.queue = new RequestQueue(settings.router, rights);
  }

  /** An estimate, since the results are made on other nodes. */
  get heldBytes(): number {
    return this.unanswered * this.guessBytes;
  }

  execute(command: unknown, respond: Respond, signal?: AbortSignal): void {
    const waits = waitMsOf(command) > 0;
    const work: ShardWork = { type: 'execute', command, signal: waits ? signal : undefined };
    const answer = waits ? respond : this.weighing(work, respond);
    try {
      const reach = reachOf(command);
      const { names } = reach;
      const { scope, holds, overtakes } = traitsOf(command) ?? {};
      // Commands that fail apart are checked one by one, by their owners.
      if (holds !== 'apart') this.admit(command, reach);
      if (scope === 'shards') this.fanOut(command as CommandWithScope<'shards'>, answer);
      else if (names.length === 0) this.answerHere(command, answer);
      else if (holds === 'apart') this.pipeline(command as JsonObject, names[0], answer);
      else if (overtakes) this.queue.overtake(this.shardOf(names[0]), work, answer);
      else this.queue.send(this.shardOf(names[0]), work, answer);
    } catch (error) {
      answer(this.failure(error));
    }
  }

  subscribe(command: unknown, sink: Sink, respond: Respond): () => void {
    const { rights } = this;
    const { resources, router, relays, emptyEngine } = this.settings;
    const reach = reachOf(command);
    const { names } = reach;
    if (names.length === 0) return emptyEngine.openSession(rights).subscribe(command, sink, respond);
    this.subscriptions ??= new Set();
    const { subscriptions } = this;
    const subscription: ClusterSubscription = new ClusterSubscription(router, relays, {
      shard: this.shardOf(names[0]),
      command: command as JsonObject,
      rights,
      sink,
      connection: this,
      onOver: () => subscriptions.delete(subscription),
    });
    subscriptions.add(subscription);
    this.queue.perform((done) => {
      const answer: Respond = (reply) => {
        if (reply.error !== undefined) subscription.cancel();
        respond(reply);
        done();
      };
      try {
        this.admit(command, reach);
        requireSubscriptionRoom(resources);
        subscription.start(answer);
      } catch (error) {
        answer(this.failure(error));
      }
    }, subscribing);
    return () => subscription.cancel();
  }

  importItems(request: ImportRequest, chunks: AsyncIterable<ImportChunk>): Promise<Reply> {
    const name = String(request.name);
    return new Promise<Reply>((resolve) => {
      requireRoleOn(this.rights, 'write', name);
      this.queue.send(this.shardOf(name), { type: 'import', command: request, chunks }, resolve);
    }).catch((error) => this.failure(error));
  }

  setRights(rights: Rights): void {
    this.rights = rights;
    this.queue.setRights(rights);
  }

  close(): void {
    for (const subscription of this.subscriptions ?? []) subscription.cancel();
    this.queue.close();
  }

  /** The owner checks the rights again, but a caller without them learns nothing of the cluster's state. */
  private admit(command: unknown, reach: Reach): void {
    authorize(this.rights, command, unknownDefinitions, reach);
    requireOneGroup(reach.names);
  }

  /** When the guess was far too low, reads are refused rather than piled up for a client that may not be reading. */
  private weighing(work: ShardWork, respond: Respond): Respond {
    const { limits } = this.settings.resources;
    this.unanswered++;
    this.burstBytes = 0;
    return (reply) => {
      const sizeBytes = reply.error === undefined ? lengthOf(reply.result) : 0;
      const flooded =
        sizeBytes > 0 && this.burstBytes > limits.maxLinkBytes && repeatability(work) === 'harmless';
      this.unanswered--;
      this.burstBytes += sizeBytes;
      this.guessBytes = Math.max(sizeBytes, this.guessBytes * 0.95, leastGuessBytes);
      if (!flooded) return respond(reply);
      const what = 'the size of the replies on their way to one client';
      respond({ error: pastLimit(what, 'maxLinkBytes', limits, 'ask for less at once', 'overloaded') });
    };
  }

  private fanOut(command: CommandWithScope<'shards'>, respond: Respond): void {
    const run = fanOuts[command.op];
    this.queue.perform(async (done) => {
      respond(await run(this.settings.router, this.rights, command).catch((error) => this.failure(error)));
      done();
    });
  }

  /** Such a command changes nothing, so it waits for nothing: a `ping` is answered even during a failover. */
  private answerHere(command: unknown, respond: Respond): void {
    const { emptyEngine, clusterReplies } = this.settings;
    emptyEngine.openSession(this.rights).execute(command, (reply) => {
      if (reply.error !== undefined || !maySeeFigures(this.rights)) return respond(reply);
      respond(clusterReplies[(command as CommandWithScope<'node'>).op]?.(reply) ?? reply);
    });
  }

  /** The parts go to their shards side by side, so order holds within each group and not between groups. */
  private pipeline(command: JsonObject, firstName: string, respond: Respond): void {
    checkPipeline(command);
    const commands = command.commands as readonly Json[];
    checkCommandCount(commands, this.settings.resources.limits);
    const split = placesByShard(commands, firstName, this.settings.router.topology.shards.length);
    if (split.size === 1) {
      this.queue.send(this.shardOf(firstName), { type: 'execute', command }, respond);
      return;
    }
    const parts: PipelinePart[] = [];
    for (const [shard, places] of split) {
      const part = { ...command, commands: places.map((place) => commands[place]) };
      const collect: Respond = (reply) => {
        if (parts.push({ places, reply }) === split.size) respond(mergeParts(commands, parts));
      };
      this.queue.send(shard, { type: 'execute', command: part }, collect, split);
    }
  }

  private shardOf(name: string): number {
    return shardOf(name, this.settings.router.topology.shards.length);
  }

  private failure(error: unknown): Reply {
    return { error: this.settings.resources.explain(error) };
  }
}
