// Naive queries over plain arrays, and random ones to ask.
import { exactInteger, narrow } from '../../src/protocol/json.js';
import { compareJson } from '../../src/protocol/order.js';
import { Refusal, same, within } from './keyed.js';

function partAt(item, path = '') {
  const step = (part, name) =>
    typeof part === 'object' && Object.hasOwn(part ?? {}, name) ? part[name] : null;
  return path.split('/').slice(1).reduce(step, item);
}

function holds({ path, not, type, ...bounds }, item) {
  if (not) return !holds(not, item);
  const part = partAt(item, path);
  const types = { array: Array.isArray(part), string: typeof part === 'string' };
  return (type === undefined || types[type]) && within(bounds, part);
}

/** The generators' fractions are all halves. */
function sumOf(parts) {
  const numbers = parts.filter((part) => typeof part === 'number' || typeof part === 'bigint');
  const doubled = (part) => (exactInteger(part) === undefined ? BigInt(part * 2) : exactInteger(part) * 2n);
  const total = numbers.reduce((sum, part) => sum + doubled(part), 0n);
  return numbers.every((part) => exactInteger(part) !== undefined) ? narrow(total / 2n) : Number(total) / 2;
}

function collected(items, collect) {
  if (typeof collect === 'string')
    return { size: items.length, first: items[0], last: items.at(-1) }[collect] ?? null;
  const [[name, given]] = Object.entries(collect);
  if (name === 'anyMatch') return items.some((item) => holds(given, item));
  if (name === 'allMatch') return items.every((item) => holds(given, item));
  const parts = items.map((item) => partAt(item, given)).filter((part) => part !== null);
  return name === 'sum' ? sumOf(parts) : (parts.sort(compareJson).at(name === 'min' ? 0 : -1) ?? null);
}

/** The items that a question gives, or its one result in an array. `read` gives a view's items. */
export function answerOf({ view, steps = [], collect }, read, live) {
  const among = (values, value) => values.some((each) => same(each, value));
  const distinct = (values) => values.filter((value, at) => !among(values.slice(0, at), value));
  const keeping = (wanted) => (items, source) => {
    const others = answerOf(source, read, live);
    return items.filter((item) => among(others, partAt(item, source.path)) === wanted);
  };
  const operators = {
    filter: (items, test) => items.filter((item) => holds(test, item)),
    transform: (items, paths) =>
      items.map((item) =>
        Array.isArray(paths) ? paths.map((path) => partAt(item, path)) : partAt(item, paths),
      ),
    flatten(items) {
      if (!items.every(Array.isArray)) throw new Refusal('invalid_argument');
      return items.flat();
    },
    distinct,
    sort(items, given) {
      const byPart = ({ path, descending }, a, b) =>
        compareJson(partAt(a, path), partAt(b, path)) * (descending ? -1 : 1);
      const parts = [given, live ? {} : []].flat();
      return items.toSorted((a, b) => parts.reduce((order, part) => order || byPart(part, a, b), 0));
    },
    reverse: (items) => items.toReversed(),
    skip: (items, count) => items.slice(count),
    limit: (items, count) => items.slice(0, count),
    group: (items, { by, collect }) =>
      distinct(items.map((item) => partAt(item, by))).map((key) => [
        key,
        collected(
          items.filter((item) => same(partAt(item, by), key)),
          collect,
        ),
      ]),
    append: (items, source) => [...items, ...answerOf(source, read, live)],
    intersect: keeping(true),
    except: keeping(false),
  };
  const apply = (items, step) => operators[Object.keys(step)[0]](items, Object.values(step)[0]);
  const items = steps.reduce(apply, read(view));
  return collect === undefined ? items : [collected(items, collect)];
}

/** What the protocol says of watching a question: whether it may be, whether it is ordered, and whether its items have an order. */
export function rulesFor(kind, { view, steps = [], collect }, isInner = false) {
  const isBag = kind.endsWith('Multimap')
    ? view.op !== 'get'
    : kind === 'Table' && !['row', 'column'].includes(view.op);
  let hasOrder = !isBag;
  let ordered = view.byValue === true || (view.op === 'get' && view.descending === true);
  let watchable = true;
  for (const [[name, given]] of steps.map(Object.entries)) {
    if (['reverse', 'skip', 'limit'].includes(name)) watchable &&= hasOrder;
    if (['sort', 'reverse', 'skip', 'limit'].includes(name)) [ordered, hasOrder] = [true, true];
    else if (name !== 'filter' && name !== 'transform') hasOrder = false;
    if (given.view !== undefined) watchable &&= rulesFor(kind, given, true).watchable;
  }
  if ((ordered && !isInner) || collect === 'first' || collect === 'last') watchable &&= hasOrder;
  return { watchable, ordered, hasOrder };
}

/** A maker of questions about the structure `name`, whose views come from `view`. */
export function questionsFor({ pick, below, chance, several }, name, view) {
  const path = () => pick(['', '', '/0', '/1', '/1', '/2', '/id', '/gte']);
  const test = () =>
    pick([
      () => ({ path: path(), [pick(['lt', 'gte'])]: pick([5, 15, 'a', 'b']) }),
      () => ({ not: { path: path(), type: 'string' } }),
    ])();
  const total = () => pick(['size', { sum: path() }, { min: path() }, { max: path() }]);
  const part = () => ({ path: path(), descending: chance(0.5) });
  const source = (depth) => ({ name, view: view(), steps: depth < 2 ? steps(2, depth + 1) : [] });
  const makers = [
    () => ({ filter: test() }),
    () => ({ filter: test() }),
    () => ({ transform: chance(0.7) ? path() : [path(), path()] }),
    () => [...(chance(0.9) ? [{ filter: { type: 'array' } }] : []), { flatten: true }],
    () => ({ distinct: '' }),
    () => ({ sort: chance(0.7) ? part() : [part(), part()] }),
    () => [{ sort: part() }, { limit: 1 + below(5) }],
    () => ({ reverse: true }),
    () => ({ skip: below(4) }),
    () => ({ limit: below(6) }),
    () => [{ skip: below(3) }, { limit: 1 + below(4) }],
    () => ({ group: { by: path(), collect: total() } }),
    (depth) => ({ append: source(depth) }),
    (depth) => ({ [pick(['intersect', 'except'])]: { ...source(depth), path: path() } }),
  ];
  const steps = (most, depth) => several(most, () => pick(makers)(depth)).flat();
  const collect = () => pick([total(), total(), 'first', 'last', { anyMatch: test() }, { allMatch: test() }]);
  return () => ({
    view: view(),
    steps: steps(pick([1, 2, 4]), 0),
    ...(chance(0.25) && { collect: collect() }),
  });
}
