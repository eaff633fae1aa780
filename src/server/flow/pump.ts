import { performance, setImmediate } from '../../protocol/real-time.js';

/**
 * How long one connection may keep the event loop. It is short so that the first replies leave, and their
 * flush starts, while later commands run: a client with many in flight then works at the same time as we do.
 */
const sliceMs = 0.25;

export interface CommandSource {
  /** Whether any command waits for its turn. */
  hasNext(): boolean;
  /** Whether the replies so far leave room for one more. */
  hasRoom(): boolean;
  runNext(): void;
  /** The pump has run all that it can for now. */
  rest?(): void;
}

/**
 * Runs a connection's commands at the pace that their replies drain, in slices. It does not wait for
 * replies while there is room, so that writes share a flush.
 */
export class Pump {
  private spentMs = 0;
  private state: 'resting' | 'running' | 'scheduled' = 'resting';

  constructor(private readonly source: CommandSource) {}

  /** Runs what it can now. A turn's time is counted across calls, since one read may bring many frames. */
  run(): void {
    if (this.state !== 'resting') return;
    const { source } = this;
    const startedMs = performance.now() - this.spentMs;
    this.state = 'running';
    while (this.spentMs < sliceMs && source.hasNext() && source.hasRoom()) {
      source.runNext();
      this.spentMs = performance.now() - startedMs;
    }
    this.state = 'resting';
    if (this.spentMs >= sliceMs) this.schedule();
    source.rest?.();
  }

  /** There may be room again. The commands run later, never inside the reply that made the room. */
  wake(): void {
    if (this.state === 'resting' && this.source.hasNext()) this.schedule();
  }

  private schedule(): void {
    this.state = 'scheduled';
    setImmediate(() => {
      this.state = 'resting';
      this.spentMs = 0;
      this.run();
    });
  }
}
