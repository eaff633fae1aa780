import type { Traits } from '../../protocol/commands/declaration.js';

/** What the client needs of an op's declarations. It cannot load those, because they need zod. */
export interface OpTraits extends Pick<Traits, 'waits' | 'overtakes'> {
  /** Absent for the contents of one structure. */
  readonly scope?: Traits['scope'];
  readonly writes?: true;
  readonly holds?: true;
  /** The families in which it is a read with one answer, or `common` for all. */
  readonly single?: readonly string[];
  /** For each family, the fields that one item of `each` gives. */
  readonly each?: readonly (readonly string[])[];
  /** The paths at which it may name another structure to read, and one to write. */
  readonly sources?: readonly (readonly string[])[];
  readonly targets?: readonly (readonly string[])[];
}

// biome-ignore format: `npm run docs` generates the rows, and leaves out the ops that have no traits
const table: Record<string, OpTraits> = {
  create: { scope: 'structures', writes: true },
  drop: { scope: 'structures', writes: true },
  describe: { scope: 'structures' },
  list: { scope: 'shards' },
  copy: { scope: 'structures', writes: true },
  equals: { scope: 'structures' },
  batch: { scope: 'structures', holds: true },
  pipeline: { scope: 'structures', holds: true },
  query: { scope: 'structures', targets: [['collect', 'into', 'name']] },
  lock: { scope: 'structures', writes: true, waits: true },
  renew: { scope: 'structures', writes: true, overtakes: true },
  unlock: { scope: 'structures', writes: true },
  snapshot: { scope: 'shards' },
  ping: { scope: 'node' },
  info: { scope: 'node' },
  size: { single: ['common'] },
  isEmpty: { single: ['common'] },
  clear: { writes: true },
  put: { writes: true, each: [['key', 'value'], ['row', 'column', 'value']] },
  putAll: { writes: true, sources: [['from']] },
  remove: { writes: true },
  removeAll: { writes: true, sources: [['from']] },
  replaceValues: { writes: true },
  pop: { writes: true, waits: true },
  get: { single: ['table', 'rangeMap'] },
  count: { single: ['multimap'] },
  containsKey: { single: ['multimap'] },
  containsValue: { single: ['multimap', 'table'] },
  containsEntry: { single: ['multimap'] },
  ttl: { single: ['multimap', 'table', 'rangeMap'] },
  getAt: { single: ['multimap'] },
  removeAt: { writes: true },
  setAt: { writes: true },
  insertAt: { writes: true },
  removeRow: { writes: true },
  replaceRow: { writes: true },
  removeColumn: { writes: true },
  contains: { single: ['table', 'rangeSet'] },
  containsRow: { single: ['table'] },
  containsColumn: { single: ['table'] },
  rank: { single: ['table'] },
  firstRow: { single: ['table'] },
  lastRow: { single: ['table'] },
  floorRow: { single: ['table'] },
  ceilingRow: { single: ['table'] },
  lowerRow: { single: ['table'] },
  higherRow: { single: ['table'] },
  add: { writes: true },
  addAll: { writes: true, sources: [['from']] },
  retainAll: { writes: true, sources: [['from']] },
  rangeContaining: { single: ['rangeSet'] },
  encloses: { single: ['rangeSet'] },
  intersects: { single: ['rangeSet', 'rangeMap'] },
  enclosesAll: { single: ['rangeSet'], sources: [['from']] },
  span: { single: ['rangeSet', 'rangeMap'] },
  getEntry: { single: ['rangeMap'] },
  subscribe: { scope: 'connection', targets: [['collect', 'into', 'name']] },
  unsubscribe: { scope: 'connection' },
  cancel: { scope: 'connection', overtakes: true },
  auth: { scope: 'connection' },
};

const byOp = new Map<unknown, OpTraits>(Object.entries(table));
const none: OpTraits = {};

export function traitsOfOp(op: unknown): OpTraits {
  return byOp.get(op) ?? none;
}
