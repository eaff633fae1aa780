// The sorts of metric that we have, in Prometheus's text format. They count from the first command on, so a
// library could not wait until the first scrape to load, and prom-client would cost every server 4 MB.

export const metricsType = 'text/plain; version=0.0.4; charset=utf-8';

/** Names, help and labels are written as they are, so none may come from a client. */
export interface Metric {
  text(): string;
}

function textOf(name: string, help: string, type: string, samples: readonly string[]): string {
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${samples.map((each) => `${name}${each}\n`).join('')}`;
}

/** One number, which is read at each scrape. */
export class ScrapedValue implements Metric {
  constructor(
    private readonly name: string,
    private readonly help: string,
    private readonly type: 'gauge' | 'counter',
    private readonly read: () => number,
  ) {}

  text(): string {
    return textOf(this.name, this.help, this.type, [` ${this.read()}`]);
  }
}

/** A gauge for each of some things, which are listed at each scrape. */
export class ScrapedValues implements Metric {
  constructor(
    private readonly name: string,
    private readonly help: string,
    private readonly read: () => (readonly [labels: Record<string, string | number>, value: number])[],
  ) {}

  text(): string {
    const samples = this.read().map(([labels, value]) => {
      const pairs = Object.entries(labels).map(([label, text]) => `${label}=${JSON.stringify(String(text))}`);
      return `{${pairs.join()}} ${value}`;
    });
    return textOf(this.name, this.help, 'gauge', samples);
  }
}

/** Counts by a label whose values are a fixed list. Any other value counts as `unknown`. */
export class Tally implements Metric {
  private readonly cells: Map<unknown, { count: number }>;
  private readonly other = { count: 0 };

  constructor(
    private readonly name: string,
    private readonly help: string,
    private readonly label: string,
    values: readonly string[],
  ) {
    this.cells = new Map(values.map((value) => [value, { count: 0 }]));
    this.cells.set('unknown', this.other);
  }

  add(value: unknown): void {
    (this.cells.get(value) ?? this.other).count++;
  }

  text(): string {
    const counted = [...this.cells].filter(([, { count }]) => count > 0);
    const samples = counted.map(([value, { count }]) => `{${this.label}="${value}"} ${count}`);
    return textOf(this.name, this.help, 'counter', samples);
  }
}

export class Histogram implements Metric {
  /** One count for each bound, and a last one for what lies above them all. */
  private readonly counts: Float64Array;
  private sum = 0;

  /** `bounds` are the buckets' upper bounds, in ascending order. */
  constructor(
    private readonly name: string,
    private readonly help: string,
    private readonly bounds: readonly number[],
  ) {
    this.counts = new Float64Array(bounds.length + 1);
  }

  observe(value: number): void {
    let bucket = 0;
    while (bucket < this.bounds.length && value > this.bounds[bucket]) bucket++;
    this.counts[bucket]++;
    this.sum += value;
  }

  text(): string {
    let total = 0;
    const buckets = Array.from(this.counts, (count, bucket) => {
      total += count;
      return `_bucket{le="${this.bounds[bucket] ?? '+Inf'}"} ${total}`;
    });
    return textOf(this.name, this.help, 'histogram', [...buckets, `_sum ${this.sum}`, `_count ${total}`]);
  }
}
