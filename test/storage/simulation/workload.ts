import type { Random } from './random.js';

export type Command = Record<string, unknown> & { op: string };

const families = {
  multimap: {
    names: ['hash', 'list', 'linked'],
    kinds: ['HashMultimap', 'ListMultimap', 'LinkedListMultimap'],
  },
  table: { names: ['table', 'tree'], kinds: ['Table', 'TreeTable'] },
  ranges: { names: ['ranges', 'gaps'], kinds: ['RangeSet', 'RangeSet'] },
  spans: { names: ['rooms', 'rates'], kinds: ['RangeMap', 'RangeMap'] },
};

/** Each domain's endpoints, which rise with a number below 100. */
const endpoints = {
  number: (at: number) => at / 2,
  integer: (at: number) => at,
  string: (at: number) => `${100 + at}é😀`,
  instant: (at: number) => `${2000 + at}-01-01`,
  ip: (at: number) => (at < 30 ? `10.0.0.${at}` : `2001:db8::${at}`),
};
type Family = keyof typeof families;

export const structureNames = Object.values(families).flatMap((family) => family.names);

/** Reads that between them show all of every structure, in every order that it keeps. */
export const fullRead: Command[] = Object.entries(families).flatMap(([family, { names }]) => {
  const ops = {
    multimap: ['entries', 'keySet'],
    table: ['cellSet', 'columnMap'],
    ranges: ['asRanges'],
    spans: ['entries'],
  }[family];
  return names.flatMap((name) => ['describe', ...(ops ?? [])].map((op) => ({ op, name })));
});

/** Random commands of every sort on a few structures. Many of them fail, which is part of the test. */
export class Workload {
  private readonly random: Random;
  private readonly domain: keyof typeof endpoints;
  private readonly tokens = new Map<unknown, number>();
  private readonly keyed: Command[] = [];

  constructor(random: Random) {
    this.random = random;
    this.domain = random.pick(Object.keys(endpoints) as (keyof typeof endpoints)[]);
  }

  setUp() {
    return (Object.keys(families) as Family[]).flatMap((family) =>
      families[family].names.map((name) => this.create(family, name)),
    );
  }

  next(): Command {
    const { random } = this;
    if (this.keyed.length > 0 && random.oneIn(12)) return random.pick(this.keyed);
    const command = this.fresh();
    if (!random.oneIn(5)) return command;
    this.keyed.push({ ...command, idempotencyKey: `key ${random.below(40)}` });
    return this.keyed[this.keyed.length - 1];
  }

  /** Learns lock tokens, for later commands to use. */
  observe({ op, name }: Command, reply: string) {
    const token = op === 'lock' ? JSON.parse(reply).result?.token : undefined;
    if (token !== undefined) this.tokens.set(name, token);
    if (op === 'unlock' || reply.includes('stale_lock')) this.tokens.delete(name);
  }

  private fresh(): Command {
    const { random } = this;
    const { family, name, other } = this.target();
    const lockToken = this.tokens.get(name);
    const leaseMs = 1 + random.below(3000);
    if (!random.oneIn(3)) return this.write();
    return random.pick<() => Command>([
      () => ({ op: 'batch', commands: random.several(4, () => this.write()) }),
      () => ({ op: 'batch', commands: random.several(4, () => this.write()) }),
      () => ({ op: 'pipeline', commands: random.several(3, () => this.write()) }),
      () => {
        const item = () => (family === 'table' ? [1, 2, 3] : [1, 2]).map(() => random.below(4));
        // The read shows the revision that the puts reached.
        const commands = [
          { op: 'put', name, each: random.several(4, item) },
          { op: 'size', name },
        ];
        return { op: 'pipeline', commands };
      },
      () => random.pick(fullRead.filter(({ op }) => op !== 'describe')),
      () => this.create(family, name),
      () => this.create(family, name),
      () => ({ op: random.pick(['drop', 'clear']), name, lockToken }),
      () => ({ op: 'copy', name: other, to: name, replace: true, immutable: random.oneIn(6), lockToken }),
      () => (random.oneIn(4) ? { op: 'unlock', name, force: true } : { op: 'lock', name, leaseMs }),
      () => (random.oneIn(2) ? { op: 'renew', name, lockToken, leaseMs } : { op: 'unlock', name, lockToken }),
      () => ({
        op: 'query',
        name: 'list',
        view: { op: 'entries' },
        collect: { into: { name: 'hash', kind: 'HashMultimap' } },
      }),
    ])();
  }

  private target() {
    const family = this.random.pick<Family>(['multimap', 'multimap', 'table', 'table', 'ranges', 'spans']);
    const { names } = families[family];
    return { family, name: this.random.pick(names), other: this.random.pick(names) };
  }

  private create(family: Family, name: string): Command {
    const { random } = this;
    const { names, kinds } = families[family];
    const equivalence = () => random.pick(['exact', 'caseInsensitive']);
    const maxValues = family === 'multimap' && random.oneIn(3) ? 1 + random.below(4) : undefined;
    const options =
      family === 'ranges' || family === 'spans'
        ? { domain: this.domain }
        : {
            keyEquivalence: equivalence(),
            valueEquivalence: equivalence(),
            indexValues: random.oneIn(3),
            maxValues,
          };
    return { op: 'create', name, kind: kinds[names.indexOf(name)], options };
  }

  private write(): Command {
    const { random } = this;
    const { family, name, other } = this.target();
    const choices = {
      multimap: this.multimapWrites,
      table: this.tableWrites,
      ranges: this.rangeWrites,
      spans: this.spanWrites,
    }[family];
    const write = random.oneIn(25)
      ? { op: family === 'ranges' ? 'addAll' : 'putAll', from: other }
      : random.pick(choices.call(this));
    return { ...write, name, lockToken: this.tokens.get(name) };
  }

  private multimapWrites(): Command[] {
    const { random } = this;
    const [key, value, ttlMs, index] = [this.key(), this.value(), this.ttlMs(), random.below(3)];
    const values = random.several(4, () => this.value());
    return [
      { op: 'put', key, value, ttlMs },
      { op: 'putAll', key, values, ttlMs },
      { op: 'putAll', entries: values.map((each) => [this.key(), each]), ttlMs },
      { op: 'replaceValues', key, values, ttlMs },
      { op: 'remove', key, value },
      { op: 'removeAll', key },
      { op: random.pick(['insertAt', 'setAt']), key, index, value, ttlMs },
      { op: 'removeAt', key, index },
      {
        op: 'pop',
        key,
        count: index + 1,
        fromEnd: random.oneIn(2),
        toKey: random.oneIn(2) ? this.key() : undefined,
      },
      { op: random.pick(['putAll', 'replaceValues']), key, values, ttlMs, keepTtl: true },
    ];
  }

  private tableWrites(): Command[] {
    const { random } = this;
    const [row, column, value, ttlMs] = [this.key(), this.key(), this.value(), this.ttlMs()];
    const merge = random.pick(['replace', 'keep', 'error', 'min', 'max', 'sum']);
    const cells = random.several(6, () => [this.key(), this.key(), this.value()]);
    return [
      { op: 'put', row, column, value, ttlMs },
      { op: 'put', row, column, value: random.below(9), merge, transposed: random.oneIn(2) },
      { op: 'putAll', cells, ttlMs },
      { op: 'put', row, column, value, ttlMs, keepTtl: true, expect: { type: 'string' } },
      {
        op: 'replaceRow',
        row,
        entries: cells.map((cell) => cell.slice(1)),
        ttlMs,
        transposed: random.oneIn(3),
      },
      { op: 'remove', row, column },
      random.oneIn(2) ? { op: 'removeRow', row } : { op: 'removeColumn', column },
    ];
  }

  private rangeWrites(): Command[] {
    const { random } = this;
    const range = () => this.range();
    return [
      { op: 'add', range: range() },
      { op: 'remove', range: range() },
      { op: random.pick(['addAll', 'addAll', 'removeAll', 'retainAll']), ranges: random.several(4, range) },
    ];
  }

  private spanWrites(): Command[] {
    const { random } = this;
    const [range, value, ttlMs, keepTtl] = [this.range(), this.value(), this.ttlMs(), random.oneIn(3)];
    const merge = random.pick(['keep', 'error', 'min', 'max', 'sum']);
    return [
      { op: 'put', range, value, ttlMs, keepTtl, coalesce: random.oneIn(2) },
      { op: 'put', range, value: random.below(9), merge, ttlMs, keepTtl },
      { op: 'putAll', entries: random.several(4, () => [this.range(), this.value()]), ttlMs },
      { op: 'remove', range },
    ];
  }

  private range() {
    const { random } = this;
    const lower = random.below(60);
    return {
      [random.pick(['gt', 'gte'])]: endpoints[this.domain](lower),
      [random.pick(['lt', 'lte'])]: endpoints[this.domain](lower + 1 + random.below(9)),
    };
  }

  private key() {
    return this.random.pick(['a', 'A', 'b', 'é', 1, [2], { id: 3 }]);
  }

  /** The longest make a commit span several chunks, and the middling ones several sectors. */
  private value() {
    const { random } = this;
    if (random.oneIn(2000)) return 'long'.repeat(70_000);
    return random.oneIn(15) ? 'x'.repeat(random.below(1500)) : random.pick(['v', 'V', 'w', 0, 2.5, true]);
  }

  private ttlMs() {
    return this.random.oneIn(3) ? 1 + this.random.below(2000) : undefined;
  }
}
