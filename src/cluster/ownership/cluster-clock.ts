import type { Clock } from '../../engine/clock.js';
import type { Topology } from '../../storage/postgres/registry.js';

/**
 * The time by which the engines of all nodes keep deadlines and lock leases, so that these mean the same after
 * a shard has moved. The first node takes it from the database, and each later one from those that are running.
 * From then on it follows elapsed time, so no step of a machine's clock, or of the database's, moves it.
 */
export class ClusterClock implements Clock {
  /** The cluster's time less the elapsed time; undefined until the topology has been read. */
  private offsetMs: number | undefined;

  constructor(private readonly system: Clock) {}

  /** What the node reports to the others with each renewal of its lease. */
  get figures(): { readonly clockMs?: number } {
    return this.offsetMs === undefined ? {} : { clockMs: this.nowMs() };
  }

  /** Sets the time, or catches up with a node that is ahead, as after this machine has slept. It never goes back. */
  update({ nodes, nowMs: databaseMs }: Topology): void {
    const running = nodes.filter((node) => 'clockMs' in node.figures && node.silentMs <= node.leaseMs);
    // A report's age is measured by the database's clock, which may step, so it is trusted only this once.
    const times =
      this.offsetMs === undefined
        ? running.map(({ figures, silentMs }) => figures.clockMs + Math.max(silentMs, 0))
        : [this.nowMs(), ...running.map(({ figures }) => figures.clockMs)];
    const offsetMs = (times.length === 0 ? databaseMs : Math.max(...times)) - this.system.elapsedMs();
    this.offsetMs = Math.max(offsetMs, this.offsetMs ?? offsetMs);
  }

  nowMs(): number {
    const { system, offsetMs } = this;
    return offsetMs === undefined ? system.nowMs() : Math.floor(system.elapsedMs() + offsetMs);
  }

  elapsedMs(): number {
    return this.system.elapsedMs();
  }

  setTimer(delayMs: number, callback: () => void): () => void {
    return this.system.setTimer(delayMs, callback);
  }

  defer(callback: () => void): void {
    this.system.defer(callback);
  }
}
