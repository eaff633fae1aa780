import { Counter, exponentialBuckets, Gauge, Histogram, Registry } from 'prom-client';
import { allCommands } from '../commands/index.js';
import type { Figures } from '../engine/resources.js';
import { type ErrorCode, errorStatus } from '../protocol/errors.js';
import { performance } from '../protocol/real-time.js';
import type { Clients } from './clients.js';

/** Counts by a label from a fixed list. Adding costs one lookup; prom-client sees them only at a scrape. */
class Tally {
  private readonly cells: Map<unknown, { count: number }>;
  private readonly other = { count: 0 };

  constructor(labels: readonly string[]) {
    this.cells = new Map(labels.map((label) => [label, { count: 0 }]));
    this.cells.set('unknown', this.other);
  }

  add(label: unknown): void {
    (this.cells.get(label) ?? this.other).count++;
  }

  copyTo(counter: Counter): void {
    counter.reset();
    for (const [label, { count }] of this.cells) if (count > 0) counter.labels(String(label)).inc(count);
  }
}

const gauges = {
  structures: ['manymap_structures', 'Structures held'],
  subscriptions: ['manymap_subscriptions', 'Live subscriptions'],
  cursors: ['manymap_cursors', 'Open cursors'],
  lockWaiters: ['manymap_lock_waiters', 'Commands that wait for a lock'],
  memoryBytes: ['manymap_memory_bytes', 'Memory that counts toward the cap'],
  maxMemoryBytes: ['manymap_max_memory_bytes', 'The memory cap'],
} as const satisfies Partial<Record<keyof Figures, readonly [string, string]>>;

/** Our own registry, so that an application which mounts us keeps prom-client's global one to itself. */
export class Metrics {
  readonly registry = new Registry();
  private readonly commands = this.tally(
    'manymap_commands_total',
    'Commands received',
    'op',
    allCommands.map(({ op }) => op),
  );
  private readonly errors = this.tally(
    'manymap_errors_total',
    'Errors answered',
    'code',
    Object.keys(errorStatus),
  );
  private readonly timings = {
    command: this.histogram('command', 'Time to answer a lone command, or the first of an array', 0.000_025),
    flush: this.histogram('flush', 'Time to make a group of commits durable', 0.000_1),
    snapshot: this.histogram('snapshot', 'Time to store a snapshot', 0.002),
  };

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

  noteCommand(op: unknown): void {
    this.commands.add(op);
  }

  noteError(code: ErrorCode): void {
    this.errors.add(code);
  }

  noteTiming(what: 'command' | 'flush' | 'snapshot', elapsedMs: number): void {
    this.timings[what].observe(elapsedMs / 1000);
  }

  private tally(name: string, help: string, label: string, labels: readonly string[]): Tally {
    const tally = new Tally(labels);
    const counter: Counter = new Counter({
      name,
      help,
      labelNames: [label],
      registers: [this.registry],
      collect: () => tally.copyTo(counter),
    });
    return tally;
  }

  private histogram(what: string, help: string, leastSeconds: number): Histogram {
    const buckets = exponentialBuckets(leastSeconds, 2, 18);
    return new Histogram({
      name: `manymap_${what}_duration_seconds`,
      help,
      buckets,
      registers: [this.registry],
    });
  }

  private gauge(name: string, help: string, read: () => number): void {
    const gauge: Gauge = new Gauge({
      name,
      help,
      registers: [this.registry],
      collect: () => gauge.set(read()),
    });
  }

  private total(name: string, help: string, read: () => number): void {
    const collect = (): void => {
      counter.reset();
      counter.inc(read());
    };
    const counter = new Counter({ name, help, registers: [this.registry], collect });
  }
}
