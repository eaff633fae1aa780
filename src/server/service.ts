import type { Logger } from 'pino';
import { UserShare, weightOfQuestion } from '../engine/access/user-share.js';
import type { Backend } from '../engine/backend.js';
import { Resources } from '../engine/resources.js';
import { lengthOf } from '../protocol/bytes.js';
import { commandCanonical } from '../protocol/canonical.js';
import { ManymapError } from '../protocol/errors.js';
import type { Json } from '../protocol/json.js';
import type { Limits } from '../protocol/limits.js';
import type { Rights } from '../protocol/rights.js';
import { Tokens } from './access/tokens.js';
import { Clients } from './clients.js';
import { Buffers } from './flow/buffers.js';
import { Pacing } from './flow/outbox.js';
import { Unpacker } from './http/content-encoding.js';
import type { SpoolRoom } from './http/spool.js';
import { memoryShares } from './memory.js';
import { Metrics } from './metrics.js';
import { openBackend } from './open-backend.js';
import type { ServerSettings } from './settings.js';
import { ChangePacker } from './socket/frames.js';
import { version } from './version.js';

/** A stop must fit Docker's 10 seconds, whatever the size of the data. */
const snapshotWithinMs = 4000;
const closeSocketsWithinMs = 1000;

const starting = new ManymapError('unavailable', 'the server is loading its data; try again shortly');
const stopping = new ManymapError('unavailable', 'the server is stopping; try again shortly');

/** All that the routes share, whether they stand in our own server or in someone's application. */
export class Service {
  readonly limits: Limits;
  readonly buffers: Buffers;
  readonly unpacker: Unpacker;
  readonly spoolRoom: SpoolRoom;
  readonly workbookRoom: { bytes: number };
  private readonly subscriptionShare: UserShare;
  readonly pacing = new Pacing();
  readonly packer = new ChangePacker();
  /** Why no command is taken at present. */
  refusal: ManymapError | undefined = starting;
  private stopped: Promise<void> | undefined;

  constructor(
    readonly settings: ServerSettings,
    readonly log: Logger,
    readonly tokens: Tokens,
    readonly clients: Clients,
    readonly metrics: Metrics,
    readonly backend: Backend,
  ) {
    this.limits = settings.limits;
    this.buffers = new Buffers(memoryShares(settings).bufferBytes, this.limits.maxRequestBytes, log);
    this.subscriptionShare = new UserShare(
      this.limits,
      'maxSubscriptions',
      'one more subscription',
      'end some, or ask a smaller question',
    );
    this.unpacker = new Unpacker(this.limits);
    this.spoolRoom = { bytes: this.limits.maxSpoolBytes };
    this.workbookRoom = { bytes: this.limits.maxWorkbookBytes };
  }

  /** Takes hold of the store, without loading it. */
  static async open(settings: ServerSettings, log: Logger): Promise<Service> {
    const { limits } = settings;
    const maxMemoryBytes = memoryShares(settings).dataBytes;
    const clients = new Clients(limits);
    const tokens = await Tokens.open(settings, log, clients);
    const metrics = new Metrics(clients, () => resources.figures());
    const onTiming = metrics.noteTiming.bind(metrics);
    const resources: Resources = new Resources({ limits, maxMemoryBytes, version, log, onTiming });
    return new Service(settings, log, tokens, clients, metrics, await openBackend(settings, resources, log));
  }

  get isStopping(): boolean {
    return this.refusal === stopping;
  }

  async start(): Promise<void> {
    const { init } = this.settings;
    if (init === undefined) {
      await this.backend.start();
    } else {
      const { declareStructures, readInitFile } = await import('./files/init.js');
      const declared = readInitFile(init);
      await this.backend.start();
      await declareStructures(this, declared);
    }
    if (!this.isStopping) this.refusal = undefined;
  }

  /** Counts a subscription toward its user's share, until the returned function is called. Throws if there is no room. */
  countSubscription(rights: Rights, command: unknown): () => void {
    const weight = rights.isUser
      ? weightOfQuestion(lengthOf(commandCanonical(command as Json, this.limits)))
      : 1;
    this.subscriptionShare.requireRoom(rights, weight);
    return this.subscriptionShare.take(rights, weight);
  }

  /** Reads the token files again, and cuts off those who lost rights. If it throws, nothing changes. */
  reloadTokens(): void {
    this.tokens.reload();
    this.clients.dropRevoked();
  }

  /** Lets a cluster's other nodes take over, while this one goes on answering. */
  async handOver(): Promise<void> {
    await this.backend.handOver?.(snapshotWithinMs);
  }

  /** Refuses new requests. Those that have begun, and open sockets, go on until `stop`. */
  beginStopping(): void {
    this.refusal = stopping;
  }

  stop(): Promise<void> {
    this.stopped ??= this.drain();
    return this.stopped;
  }

  private async drain(): Promise<void> {
    this.beginStopping();
    this.tokens.close();
    const closed = this.backend.close(snapshotWithinMs);
    this.clients.stop();
    try {
      await closed;
    } finally {
      await this.clients.close(closeSocketsWithinMs);
    }
  }
}
