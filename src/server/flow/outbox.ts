import { type Clock, startSystemClock } from '../../engine/clock.js';
import { type Bytes, ByteWriter } from '../../protocol/bytes.js';

/** Once this much is gathered it leaves at once. A single message may be larger. */
export const gatherBytes = 128 * 1024;

/**
 * Hands bytes to the network, and answers true if that has already taken them and all earlier ones. Otherwise it calls
 * `sent`, never synchronously, once the network has taken or lost them.
 */
export type Transmit = (bytes: Bytes, sent: () => void) => boolean;

/** Outboxes to be flushed together. One callback serves them all, so a change for a thousand subscribers schedules one. */
class Round {
  private due: Outbox[] = [];
  private restsUntilMs = 0;

  /** After a flush it rests for as long as that took, up to `longestRestMs`. */
  constructor(
    private readonly clock: Clock,
    private readonly longestRestMs: number,
  ) {}

  add(outbox: Outbox): void {
    if (this.due.push(outbox) > 1) return;
    const restMs = Math.min(this.restsUntilMs - this.clock.elapsedMs(), this.longestRestMs);
    if (restMs >= 1) this.clock.setTimer(restMs, this.flush);
    else this.clock.defer(this.flush);
  }

  private readonly flush = (): void => {
    const { due } = this;
    const startedMs = this.clock.elapsedMs();
    this.due = [];
    for (const outbox of due) outbox.endTurn(this);
    const endedMs = this.clock.elapsedMs();
    this.restsUntilMs = endedMs + (endedMs - startedMs);
  };
}

/** Decides when the outboxes of one server are flushed. */
export class Pacing {
  readonly prompt: Round;
  /**
   * For connections with nothing to send but changes. A write costs both ends far more than a message in it,
   * so a busy view with many subscribers sends fewer, fuller ones, and leaves half the time to commands.
   */
  readonly paced: Round;

  constructor(clock: Clock = startSystemClock()) {
    this.prompt = new Round(clock, 0);
    this.paced = new Round(clock, 50);
  }
}

/**
 * The outgoing queue of a connection. The messages of one turn of the event loop leave as one write.
 * While the network is behind, they go on gathering, so a slow reader's queue holds few, large pieces.
 */
export class Outbox {
  /** Write a message here, and then call `added`. */
  out = new ByteWriter();
  private unsentBytes = 0;
  private round: Round | undefined = undefined;
  private readonly drainWaiters: (() => void)[] = [];

  /** `onSent` is called whenever the network has taken a piece. */
  constructor(
    private readonly pacing: Pacing,
    private readonly transmit: Transmit,
    private readonly onSent?: () => void,
  ) {}

  get queuedBytes(): number {
    return this.out.length + this.unsentBytes;
  }

  /** Whether nothing has been gathered since the last write. */
  get isFresh(): boolean {
    return this.out.length === 0;
  }

  added(isChange = false): void {
    const round = isChange ? this.pacing.paced : this.pacing.prompt;
    if (this.out.length >= gatherBytes) this.flush();
    else this.schedule(round);
  }

  whenDrained(callback: () => void): void {
    this.drainWaiters.push(callback);
    this.schedule();
  }

  flush(): void {
    if (this.isFresh) return;
    const size = this.out.length;
    this.unsentBytes += size;
    if (!this.transmit(this.seal(), () => this.afterSending(size))) return;
    this.out.rewind();
    this.afterSending(size);
  }

  /** Lets go of the buffer, which a connection that has gone quiet does not need. */
  shrink(): void {
    if (this.isFresh) this.out = new ByteWriter();
  }

  endTurn(round: Round): void {
    if (this.round !== round) return;
    this.round = undefined;
    if (this.unsentBytes > 0) return;
    // A connection that has something new in every turn is never empty, so it is enough that the network keeps up.
    if (this.drainWaiters.length > 0) for (const callback of this.drainWaiters.splice(0)) callback();
    this.flush();
  }

  protected seal(): Bytes {
    return this.out.finish();
  }

  private afterSending(sizeBytes: number): void {
    this.unsentBytes -= sizeBytes;
    this.onSent?.();
    if (!this.isFresh || this.drainWaiters.length > 0) this.schedule();
  }

  private schedule(round = this.pacing.prompt): void {
    if (this.round === round || this.round === this.pacing.prompt) return;
    this.round = round;
    round.add(this);
  }
}
