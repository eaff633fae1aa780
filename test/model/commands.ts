// Random commands over few keys and values, so that they meet each other often.
import { familyOf, kinds } from '../../src/kinds/registry.js';
import { last } from './ranges.js';

const plain = [
  'a',
  'A',
  'b',
  'ß',
  'SS',
  '',
  '__proto__',
  1,
  '1',
  -2.5,
  2n ** 63n,
  true,
  [1, 'a'],
  { n: [] },
  '😀',
  '\uffff',
];
const sizes = ['x'.repeat(130), 'y'.repeat(700), 'a somewhat longer value'];
const withIds = [1, 2, 3, 'a', [0]].flatMap((id) => [{ id }, { id, note: 'n'.repeat(20) }]);

export function randomDefinition(random, kind = random.pick(kinds)) {
  if (kind.startsWith('Range')) return { kind, options: { domain: random.pick(['number', 'integer']) } };
  const equivalence = () => random.pick(['exact', 'exact', 'caseInsensitive', { path: '/id' }]);
  return {
    kind,
    options: {
      keyEquivalence: equivalence(),
      valueEquivalence: equivalence(),
      indexValues: random.chance(0.5),
      ...(kind.endsWith('Multimap') && random.chance(0.3) && { maxValues: random.pick([1, 3, 20]) }),
      ...(familyOf(kind) === 'table' && { rankValues: random.chance(0.5) }),
    },
  };
}

function rangeOver(random, endpoint) {
  const side = (names) => (random.chance(0.15) ? {} : { [random.pick(names)]: endpoint() });
  return { ...side(['gt', 'gte']), ...side(['lt', 'lte']) };
}

/** Makers of views, other reads and writes for one structure. `names` are those of its definition, for `from`. */
export function commandsFor(random, { kind, options }, names) {
  const { pick, below, chance, several } = random;
  const maybe = (share, fields) => (chance(share) ? fields() : {});
  const key = () => (options.keyEquivalence?.path ? pick(withIds) : plain[below(1 + below(plain.length))]);
  const value = () =>
    options.valueEquivalence?.path
      ? pick([...withIds, { id: below(30) }])
      : chance(0.4)
        ? below(30)
        : pick([...plain, ...sizes]);
  const ttl = () => ({
    ...maybe(0.25, () => ({ ttlMs: pick([10, 20, 50]) })),
    ...maybe(0.2, () => ({ keepTtl: true })),
  });
  const quiet = () => maybe(0.3, () => ({ quiet: true }));
  const from = () => ({ from: pick(names) });
  const oneOf = (makers) => () => {
    const op = pick(Object.keys(makers));
    return { op: op.replace(/\d/, ''), ...makers[op]() };
  };
  const none = () => ({});
  const entry = () => ({ key: key(), value: value() });

  if (familyOf(kind) === 'multimap') {
    const place = () => ({ key: key(), index: below(4) });
    const lists = (makers) => (kind === 'HashMultimap' ? {} : makers);
    return {
      view: oneOf({
        get: () => ({ key: key() }),
        get2: () => ({ key: key(), descending: chance(0.6) }),
        keysOf: () => ({ value: value() }),
        keySet: none,
        keys: none,
        values: none,
        entries: none,
        asMap: none,
      }),
      read: oneOf({
        size: none,
        count: () => ({ key: key() }),
        containsKey: () => ({ key: key() }),
        containsValue: () => ({ value: value() }),
        containsEntry: entry,
        ttl: entry,
        ...lists({ getAt: () => ({ ...place(), fromEnd: chance(0.4) }) }),
      }),
      write: oneOf({
        put: () => ({ ...entry(), ...ttl() }),
        putAll: () => ({ key: key(), values: several(pick([3, 30]), value), ...ttl() }),
        putAll2: () => ({
          ...(chance(0.1) ? from() : { entries: several(4, () => [key(), value()]) }),
          ...ttl(),
        }),
        remove: entry,
        remove2: entry,
        pop: () => ({
          key: key(),
          ...maybe(0.5, () => ({ count: pick([2, 3, 50]) })),
          fromEnd: chance(0.4),
          ...maybe(0.5, () => ({ toKey: key() })),
        }),
        removeAll: () => ({ key: key(), ...quiet() }),
        replaceValues: () => ({ key: key(), values: several(3, value), ...quiet(), ...ttl() }),
        ...lists({
          removeAt: place,
          setAt: () => ({ ...place(), value: value(), ...ttl() }),
          insertAt: () => ({ ...place(), value: value(), ...ttl() }),
        }),
      }),
    };
  }

  if (familyOf(kind) === 'table') {
    const turned = (make) => () => ({ ...make(), ...maybe(0.3, () => ({ transposed: true })) });
    const row = () => ({ row: key() });
    const column = () => ({ column: key() });
    const cell = () => ({ ...row(), ...column() });
    const tree = kind === 'TreeTable';
    const bounds = (endpoint) =>
      chance(0.15) ? { prefix: pick(['', 'a', 's']) } : rangeOver(random, endpoint);
    const byValue = () => ({
      ...pick([() => ({ op: 'row', ...row() }), () => ({ op: 'column', ...column() })])(),
      ...maybe(0.3, () => ({ range: bounds(value) })),
      byValue: true,
      descending: chance(0.5),
    });
    const listing = () =>
      tree ? { ...maybe(0.5, () => ({ range: bounds(key) })), descending: chance(0.3) } : {};
    const cellValue = () => (chance(0.02) ? null : value());
    const writing = () => ({
      ...maybe(0.4, () => ({ merge: pick(['keep', 'error', 'min', 'max', 'sum']) })),
      ...ttl(),
    });
    const summable = (command) => {
      const exact = (each) => (command.merge === 'sum' && typeof each === 'bigint' ? 7 : each);
      return command.cells
        ? { ...command, cells: command.cells.map(([r, c, v]) => [r, c, exact(v)]) }
        : { ...command, value: exact(command.value) };
    };
    const view = oneOf({
      row,
      column,
      cellSet: none,
      values: none,
      rowKeySet: none,
      columnKeySet: none,
      rowMap: none,
      columnMap: none,
    });
    const navigation = {
      firstRow: none,
      lastRow: none,
      floorRow: row,
      ceilingRow: row,
      lowerRow: row,
      higherRow: row,
    };
    const put = () => summable({ ...cell(), value: cellValue(), ...writing() });
    return {
      view: turned(() => (chance(0.25) ? byValue() : { ...view(), ...listing() })),
      read: turned(
        oneOf({
          size: none,
          get: cell,
          contains: cell,
          ttl: cell,
          rank: () => ({ ...cell(), descending: chance(0.5) }),
          rank2: cell,
          containsRow: row,
          containsColumn: column,
          containsValue: () => ({ value: cellValue() }),
          ...(tree ? navigation : {}),
        }),
      ),
      write: turned(
        oneOf({
          put,
          put2: put,
          put3: put,
          putAll: () =>
            summable({ cells: several(pick([2, 12]), () => [key(), key(), cellValue()]), ...writing() }),
          putAll2: () => ({ ...from(), ...maybe(0.5, () => ({ merge: pick(['keep', 'max']) })) }),
          remove: cell,
          remove2: cell,
          removeRow: () => ({ ...row(), ...quiet() }),
          replaceRow: () => ({
            ...row(),
            entries: several(4, () => [key(), cellValue()]),
            ...quiet(),
            ...ttl(),
          }),
          removeColumn: () => ({ ...column(), ...quiet() }),
        }),
      ),
    };
  }

  const anyRange = () => {
    const low = below(last + 1);
    const ends = [low, chance(0.03) ? below(last + 1) : Math.min(last, low + below(pick([2, 3, 9])))];
    return chance(0.1)
      ? rangeOver(random, () => low)
      : { [pick(['gt', 'gte'])]: ends[0], [pick(['lt', 'lte'])]: ends[1] };
  };
  const range = () => ({ range: anyRange() });
  if (kind === 'RangeMap') {
    const at = () => ({ key: below(last + 1) });
    const entryValue = () => (chance(0.02) ? null : pick([1, 1, 2, 3, 3, 'a', pick([...sizes, { n: [] }])]));
    const writing = () => ({
      ...maybe(0.5, () => ({ merge: pick(['keep', 'error', 'min', 'max', 'sum']) })),
      ...maybe(0.3, () => ({ coalesce: true })),
      ...ttl(),
    });
    const put = () => ({ ...range(), value: entryValue(), ...writing() });
    const view = oneOf({ entries: range, entries2: none, complement: range, complement2: none });
    return {
      view: () => ({ ...view(), descending: chance(0.3) }),
      read: oneOf({ size: none, span: none, get: at, getEntry: at, ttl: at, intersects: range }),
      write: oneOf({
        put,
        put2: put,
        put3: put,
        putAll: () => ({
          ...(chance(0.2) ? from() : { entries: several(4, () => [anyRange(), entryValue()]) }),
          ...writing(),
        }),
        remove: range,
      }),
    };
  }
  const many = () => (chance(0.2) ? from() : { ranges: several(4, anyRange) });
  const point = () => ({ value: below(last + 1) });
  const view = oneOf({ asRanges: none, subRangeSet: range, complement: range, complement2: none });
  return {
    view: () => ({ ...view(), descending: chance(0.3) }),
    read: oneOf({
      size: none,
      span: none,
      contains: point,
      rangeContaining: point,
      encloses: range,
      intersects: range,
      enclosesAll: many,
    }),
    write: oneOf({
      add: range,
      add2: range,
      remove: range,
      remove2: range,
      addAll: many,
      removeAll: many,
      retainAll: many,
    }),
  };
}
