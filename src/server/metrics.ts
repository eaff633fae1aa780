import type { NodeFigures, ShardStatus } from '../cluster/status.js';
import { allCommands } from '../commands/index.js';
import type { Figures } from '../engine/resources.js';
import { type ErrorCode, errorStatus } from '../protocol/errors.js';
import { performance } from '../protocol/real-time.js';
import type { Clients } from './clients.js';
import { Histogram, type Metric, ScrapedValue, ScrapedValues, Tally } from './prometheus.js';

const gauges = {
  structures: ['manymap_structures', 'Structures held'],
  subscriptions: ['manymap_subscriptions', 'Live subscriptions'],
  cursors: ['manymap_cursors', 'Open cursors'],
  lockWaiters: ['manymap_lock_waiters', 'Commands that wait for a lock'],
  popWaiters: ['manymap_pop_waiters', 'Pops that wait for a value'],
  memoryBytes: ['manymap_memory_bytes', 'Memory that counts toward the cap'],
  maxMemoryBytes: ['manymap_max_memory_bytes', 'The memory cap'],
} as const satisfies Partial<Record<keyof Figures, readonly [string, string]>>;

export class Metrics {
  private readonly commands = new Tally(
    'manymap_commands_total',
    'Commands received',
    'op',
    allCommands.map(({ op }) => op),
  );
  private readonly errors = new Tally(
    'manymap_errors_total',
    'Errors answered',
    'code',
    Object.keys(errorStatus),
  );
  private readonly timings = {
    command: duration('command', 'Time to answer a lone command, or the first of an array', 0.000_025),
    flush: duration('flush', 'Time to make a group of commits durable', 0.000_1),
    snapshot: duration('snapshot', 'Time to store a snapshot', 0.002),
  };
  private readonly all: Metric[] = [this.commands, this.errors, ...Object.values(this.timings)];

  constructor(clients: Clients, figures: () => Figures) {
    for (const [figure, [name, help]] of Object.entries(gauges)) {
      this.gauge(name, help, () => figures()[figure as keyof typeof gauges]);
    }
    this.gauge('manymap_websockets', 'Open WebSockets', () => clients.count('socket'));
    this.gauge('manymap_event_streams', 'Open server-sent event streams', () => clients.count('stream'));
    this.gauge('process_resident_memory_bytes', 'Resident memory', () => process.memoryUsage.rss());
    this.gauge('process_start_time_seconds', 'When the process started', () => performance.timeOrigin / 1000);
    this.total('manymap_commits_total', 'Commits made', () => figures().commits);
    this.total('process_cpu_seconds_total', 'Processor time used', () => {
      const { user, system } = process.cpuUsage();
      return (user + system) / 1e6;
    });
  }

  /** Each node reports on the shards that it owns. */
  addCluster(figures: () => NodeFigures | undefined): void {
    const read = (figure: Exclude<keyof NodeFigures, 'shards'>) => (): number => figures()?.[figure] ?? 0;
    const shards = (): readonly ShardStatus[] => figures()?.shards ?? [];
    this.gauge(
      'manymap_standby_bytes',
      "Memory that standbys of other nodes' shards take",
      read('standbyBytes'),
    );
    this.total(
      'manymap_forwarded_total',
      'Commands and parts of pipelines sent to other nodes',
      read('forwarded'),
    );
    this.total('manymap_takeovers_total', 'Shards that this node has begun to serve', read('takeovers'));
    this.all.push(
      new ScrapedValues('manymap_shard_size_bytes', 'Memory that a shard takes', () =>
        shards().map(({ shard, sizeBytes }) => [{ shard }, sizeBytes]),
      ),
      new ScrapedValues('manymap_shard_standby_warm', '1 if a shard has a standby that keeps up', () =>
        shards().map(({ shard, warm }) => [{ shard }, Number(warm)]),
      ),
      new ScrapedValues('manymap_shard_standby_lag', "Rows of the journal that a shard's standby lacks", () =>
        shards().flatMap(({ shard, standby, lag }) =>
          standby === null ? [] : [[{ shard, standby }, lag ?? 0] as const],
        ),
      ),
    );
  }

  noteCommand(op: unknown): void {
    this.commands.add(op);
  }

  noteError(code: ErrorCode): void {
    this.errors.add(code);
  }

  noteTiming(what: 'command' | 'flush' | 'snapshot', elapsedMs: number): void {
    this.timings[what].observe(elapsedMs / 1000);
  }

  /** Every metric, in Prometheus's text format. */
  text(): string {
    return this.all.map((metric) => metric.text()).join('\n');
  }

  private gauge(name: string, help: string, read: () => number): void {
    this.all.push(new ScrapedValue(name, help, 'gauge', read));
  }

  private total(name: string, help: string, read: () => number): void {
    this.all.push(new ScrapedValue(name, help, 'counter', read));
  }
}

function duration(what: string, help: string, leastSeconds: number): Histogram {
  const bounds = Array.from({ length: 18 }, (_, doublings) => leastSeconds * 2 ** doublings);
  return new Histogram(`manymap_${what}_duration_seconds`, help, bounds);
}
