// Naive multimaps and tables: plain arrays, searched from the start each time.
import { parseJson, stringifyJson } from '../../src/protocol/json.js';
import { compareJson } from '../../src/protocol/order.js';

export class Refusal extends Error {}

export const same = (a, b) => compareJson(a, b) === 0;

/** The generators use only ASCII letters and ß, for which this is full case folding. */
function identity(equivalence = 'exact', value) {
  if (equivalence === 'exact') return value;
  if (equivalence === 'caseInsensitive')
    return typeof value === 'string' ? value.toUpperCase().toLowerCase() : value;
  if (value?.id === undefined) throw new Refusal('invalid_argument');
  return value.id;
}

export function within(range = {}, value, compare = compareJson, identify = (same) => same) {
  const holds = {
    gt: (order) => order > 0,
    gte: (order) => order >= 0,
    lt: (order) => order < 0,
    lte: (order) => order <= 0,
  };
  if ('prefix' in range)
    return typeof identify(value) === 'string' && identify(value).startsWith(range.prefix);
  return Object.entries(range).every(([side, end]) => holds[side](compare(value, end)));
}

export function checkRange(range = {}, compare = compareJson) {
  const [low, high] = [range.gt ?? range.gte, range.lt ?? range.lte];
  if (low === undefined || high === undefined) return;
  if (compare(low, high) > 0 || (compare(low, high) === 0 && 'gt' in range && 'lt' in range))
    throw new Refusal('invalid_argument');
}

/** The deadline of what a command writes over the entry `held`, or over nothing. */
export const deadlineOf = ({ ttlMs, keepTtl }, nowMs, held?) =>
  (keepTtl && held?.deadline) || (ttlMs === undefined ? 0 : nowMs + ttlMs);

export const timeLeft = (held, nowMs, immutable) =>
  held?.deadline && !immutable ? held.deadline - nowMs : null;

/** `data.entries` holds `{key, value, deadline}` in the order added; `data.keys` the keys as they came to exist. */
export function runOnMultimap({ kind, options, data, immutable }, command, nowMs, source) {
  const keyId = (key) => identity(options.keyEquivalence, key);
  const valueId = (value) => identity(options.valueEquivalence, value);
  const of = (key) => data.entries.filter((entry) => same(keyId(entry.key), keyId(key)));
  const holding = (entries, value) => entries.find((entry) => same(valueId(entry.value), valueId(value)));
  const linked = kind === 'LinkedListMultimap';
  const keys = () =>
    linked ? data.entries.filter((entry) => of(entry.key)[0] === entry).map(({ key }) => key) : data.keys;
  const all = () => (linked ? data.entries : data.keys.flatMap(of));
  const valuesOf = (key) => of(key).map(({ value }) => value);
  const over = (held) => deadlineOf(command, nowMs, held);
  const remove = (gone) => {
    data.entries = data.entries.filter((entry) => !gone.includes(entry));
  };
  const put = (given, value, before?, deadline?) => {
    valueId(value);
    const held = kind === 'HashMultimap' && holding(of(given), value);
    if (held) {
      held.deadline = deadline ?? over(held);
      return false;
    }
    if (!data.keys.some((key) => same(keyId(key), keyId(given)))) data.keys.push(given);
    const key = data.keys.find((each) => same(keyId(each), keyId(given)));
    data.entries.splice(before ? data.entries.indexOf(before) : data.entries.length, 0, {
      key,
      value,
      deadline: deadline ?? over(undefined),
    });
    return true;
  };
  const at = () => {
    if (command.index >= of(command.key).length) throw new Refusal('invalid_argument');
    return of(command.key).at(command.fromEnd ? -1 - command.index : command.index);
  };
  const { key, value, values, quiet } = command;
  const old = key === undefined ? [] : valuesOf(key);
  const ops = {
    put: () => put(key, value),
    putAll() {
      const entries = command.entries ?? values?.map((each) => [key, each]) ?? source('entries');
      return entries.map((entry) => put(entry[0], entry[1])).includes(true);
    },
    remove() {
      const held = holding(of(key), value);
      remove([held]);
      return held !== undefined;
    },
    removeAll() {
      remove(of(key));
      return quiet ? old.length : old;
    },
    replaceValues() {
      const unpaired = of(key);
      const deadlines = values.map((each) => {
        const held = holding(unpaired, each);
        if (held && kind !== 'HashMultimap') unpaired.splice(unpaired.indexOf(held), 1);
        return over(held);
      });
      const kept = linked ? of(key).slice(0, values.length) : [];
      remove(of(key).slice(kept.length));
      for (const [index, entry] of kept.entries())
        Object.assign(entry, { value: values[index], deadline: deadlines[index] });
      for (const [index, each] of values.entries())
        if (index >= kept.length) put(key, each, undefined, deadlines[index]);
      return quiet ? old.length : old;
    },
    pop() {
      const { count = 1, fromEnd, toKey } = command;
      if (toKey !== undefined) keyId(toKey);
      const taken = (fromEnd ? of(key).reverse() : of(key)).slice(0, count);
      remove(taken);
      if (toKey !== undefined) for (const entry of taken) put(toKey, entry.value, undefined, entry.deadline);
      return taken.map((entry) => entry.value);
    },
    ttl: () => timeLeft(holding(of(key), value), nowMs, immutable),
    get: () => (command.descending ? old.toReversed() : old),
    count: () => old.length,
    containsKey: () => old.length > 0,
    containsValue: () => holding(data.entries, value) !== undefined,
    containsEntry: () => holding(of(key), value) !== undefined,
    keySet: () => [...keys()],
    keys: () => all().map((entry) => entry.key),
    values: () => all().map((entry) => entry.value),
    entries: () => all().map((entry) => [entry.key, entry.value]),
    asMap: () => keys().map((each) => [each, valuesOf(each)]),
    keysOf: () => data.keys.filter((each) => holding(of(each), value)),
    getAt: () => at().value,
    removeAt() {
      remove([at()]);
      return old[command.index];
    },
    setAt() {
      Object.assign(at(), { value, deadline: over(at()) });
      return old[command.index];
    },
    insertAt: () => put(key, value, command.index === old.length ? undefined : at()),
    size: () => data.entries.length,
    clear: () => data.entries.splice(0).length > 0,
    expire: () => remove(data.entries.filter((entry) => entry.deadline !== 0 && entry.deadline <= nowMs)),
    /** Contents, order and expiry. */
    state: () => stringifyJson(all()),
  };
  const result = ops[command.op]();
  if (options.maxValues) for (const each of data.keys) remove(of(each).slice(0, -options.maxValues));
  data.keys = data.keys.filter((each) => of(each).length > 0);
  return result;
}

export function merged(merge = 'replace', old, given) {
  if (merge === 'error') throw new Refusal('conflict');
  if (merge === 'sum' && typeof old === 'bigint')
    return Number.isInteger(given) ? old + BigInt(given) : parseJson(String(Number(old) + given));
  if (merge === 'sum' && typeof old !== 'number') throw new Refusal('invalid_argument');
  if (merge === 'sum') return old + given;
  if (merge === 'replace') return given;
  return compareJson(given, old) * (merge === 'min' ? -1 : 1) > 0 ? given : old;
}

/** `data.entries` holds `{row, column, value, deadline}`; `data.row` and `data.column` the keys as they came to exist. */
export function runOnTable({ kind, options, data, immutable }, command, nowMs, source) {
  const [rowSide, columnSide] = command.transposed ? ['column', 'row'] : ['row', 'column'];
  const keyId = (key) => identity(options.keyEquivalence, key);
  const order = (a, b) => compareJson(keyId(a), keyId(b));
  const sorted = (items, keyOf) =>
    kind === 'TreeTable' ? items.toSorted((a, b) => order(keyOf(a), keyOf(b))) : items;
  const other = (side) => (side === 'row' ? 'column' : 'row');
  const keys = (side) => sorted(data[side], (key) => key);
  const line = (side, key) =>
    sorted(
      data.entries.filter((cell) => order(cell[side], key) === 0),
      (cell) => cell[other(side)],
    );
  const pairs = (side, key) => line(side, key).map((cell) => [cell[other(side)], cell.value]);
  const find = (row, column) => line(rowSide, row).find((cell) => order(cell[columnSide], column) === 0);
  const cells = (side) => keys(side).flatMap((key) => pairs(side, key).map((pair) => [key, ...pair]));
  const listed = (items, keyOf = (item) => item[0]) => {
    checkRange(command.range, order);
    const kept = items.filter((item) => within(command.range, keyOf(item), order, keyId));
    return command.descending ? kept.reverse() : kept;
  };
  const byValue = (items) => {
    checkRange(command.range);
    const kept = items.filter(([, value]) => within(command.range, value));
    kept.sort((a, b) => compareJson(a.toReversed(), b.toReversed()));
    return command.descending ? kept.reverse() : kept;
  };
  const remove = (gone) => {
    data.entries = data.entries.filter((cell) => !gone.includes(cell));
  };
  const spelled = (side, given) => {
    if (!data[side].some((key) => order(key, given) === 0)) data[side].push(given);
    return data[side].find((key) => order(key, given) === 0);
  };
  const checked = (cell) => {
    if (cell.includes(null) || (command.merge === 'sum' && typeof cell[2] !== 'number'))
      throw new Refusal('invalid_argument');
    return [keyId(cell[0]), keyId(cell[1]), identity(options.valueEquivalence, cell[2])] && cell;
  };
  const put = ([row, column, value]) => {
    const held = find(row, column);
    const old = held?.value ?? null;
    const deadline = deadlineOf(command, nowMs, held);
    if (held === undefined)
      data.entries.push({
        [rowSide]: spelled(rowSide, row),
        [columnSide]: spelled(columnSide, column),
        value,
        deadline,
      });
    else if (command.merge !== 'keep')
      Object.assign(held, { value: merged(command.merge, old, value), deadline });
    return old;
  };
  const removeLine = (side, key) => {
    const old = pairs(side, key);
    remove(line(side, key));
    return command.quiet ? old.length : old;
  };
  const state = () =>
    stringifyJson(
      ['row', 'column'].map((side) =>
        keys(side).flatMap((key) =>
          line(side, key).map((cell) => [cell.row, cell.column, cell.value, cell.deadline]),
        ),
      ),
    );
  const { row, column, value } = command;
  const nearest = (range, last) =>
    keys(rowSide)
      .filter((key) => within(range, key, order))
      .at(last ? -1 : 0) ?? null;
  const ops = {
    put: () => put(checked([row, column, value])),
    putAll() {
      const before = state();
      if (command.cells) command.cells.map(checked).map(put);
      else for (const cell of source('cellSet')) put(checked(cell));
      return state() !== before;
    },
    get: () => find(row, column)?.value ?? null,
    contains: () => find(row, column) !== undefined,
    remove() {
      const held = find(row, column);
      remove([held]);
      return held?.value ?? null;
    },
    removeRow: () => removeLine(rowSide, row),
    replaceRow() {
      checked([row, row, { id: 0 }]);
      const cells = command.entries.map((pair) => checked([row, ...pair]));
      const old = pairs(rowSide, row);
      for (const cell of cells) put(cell);
      remove(
        line(rowSide, row).filter((held) => !cells.some((cell) => order(cell[1], held[columnSide]) === 0)),
      );
      return command.quiet ? old.length : old;
    },
    ttl: () => timeLeft(find(row, column), nowMs, immutable),
    removeColumn: () => removeLine(columnSide, column),
    containsRow: () => line(rowSide, row).length > 0,
    containsColumn: () => line(columnSide, column).length > 0,
    containsValue: () =>
      value !== null &&
      data.entries.some((cell) =>
        same(identity(options.valueEquivalence, cell.value), identity(options.valueEquivalence, value)),
      ),
    row: () => (command.byValue ? byValue : listed)(pairs(rowSide, row)),
    column: () => (command.byValue ? byValue : listed)(pairs(columnSide, column)),
    rank: () =>
      find(row, column)
        ? byValue(pairs(columnSide, column)).findIndex(([key]) => order(key, row) === 0)
        : null,
    cellSet: () => listed(cells(rowSide)),
    values: () => listed(cells(rowSide)).map((cell) => cell[2]),
    rowKeySet: () => listed(keys(rowSide), (key) => key),
    columnKeySet: () => listed(keys(columnSide), (key) => key),
    rowMap: () => listed(keys(rowSide).map((key) => [key, pairs(rowSide, key)])),
    columnMap: () => listed(keys(columnSide).map((key) => [key, pairs(columnSide, key)])),
    firstRow: () => nearest({}, false),
    lastRow: () => nearest({}, true),
    floorRow: () => nearest({ lte: row }, true),
    lowerRow: () => nearest({ lt: row }, true),
    ceilingRow: () => nearest({ gte: row }, false),
    higherRow: () => nearest({ gt: row }, false),
    size: () => data.entries.length,
    clear: () => data.entries.splice(0).length > 0,
    expire: () => remove(data.entries.filter((cell) => cell.deadline !== 0 && cell.deadline <= nowMs)),
    state,
  };
  const result = ops[command.op]();
  for (const side of ['row', 'column']) data[side] = data[side].filter((key) => line(side, key).length > 0);
  return result;
}
