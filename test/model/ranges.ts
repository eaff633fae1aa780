// A naive range set: one flag for each sample point of a small line.
import { checkRange, within } from './keyed.js';

/** Endpoints are the whole numbers from 0 to `last`. */
export const last = 11;

/** Each endpoint, one point in each gap between them where the domain has any, and the two outer ends. */
export function pointsOf(domain) {
  const step = domain === 'integer' ? 1 : 0.5;
  const from = domain === 'integer' ? -2 : -0.5;
  return Array.from({ length: (last - 2 * from) / step + 1 }, (_, at) => from + at * step);
}

export function runsOf(points, flags, domain) {
  const ranges = [];
  for (let start = flags.indexOf(true); start >= 0; ) {
    const end = flags.indexOf(false, start) < 0 ? flags.length - 1 : flags.indexOf(false, start) - 1;
    const closed = (point) => domain === 'integer' || Number.isInteger(point);
    const [low, high] = [points[start], points[end]];
    ranges.push({
      ...(start === 0 ? {} : closed(low) ? { gte: low } : { gt: low - 0.5 }),
      ...(end === flags.length - 1 ? {} : closed(high) ? { lte: high } : { lt: high + 0.5 }),
    });
    start = flags.indexOf(true, end + 1);
  }
  return ranges;
}

/** `data.held` lists the sample points in the set. */
export function runOnRangeSet({ options: { domain }, data }, command, _nowMs, source) {
  const points = pointsOf(domain);
  const holds = (point) => data.held.includes(point);
  const list = (test) => runsOf(points, points.map(test), domain);
  const given = command.ranges ?? (command.from === undefined ? [command.range ?? {}] : source('asRanges'));
  for (const range of given) checkRange(range);
  const covered = (point) => given.some((range) => within(range, point));
  const write = (test) => {
    const before = data.held.join();
    data.held = points.filter(test);
    return data.held.join() !== before;
  };
  const listed = (test) => (command.descending ? list(test).reverse() : list(test));
  /** As in Guava, an empty range is enclosed by a range that reaches its place. */
  const encloses = (range) => {
    const inside = points.filter((point) => within(range, point));
    if (inside.length > 0) return inside.every(holds);
    const above = points.findIndex((point) =>
      within('gt' in range ? { gt: range.gt } : { gte: range.gte }, point),
    );
    return holds(points[above]) || holds(points[above - 1]);
  };
  const ops = {
    add: () => write((point) => holds(point) || covered(point)),
    remove: () => write((point) => holds(point) && !covered(point)),
    retainAll: () => write((point) => holds(point) && covered(point)),
    addAll: () => ops.add(),
    removeAll: () => ops.remove(),
    contains: () => holds(command.value),
    rangeContaining: () => list(holds).find((range) => within(range, command.value)) ?? null,
    encloses: () => given.every(encloses),
    enclosesAll: () => given.every(encloses),
    intersects: () => data.held.some(covered),
    span: () => list((point) => point >= data.held[0] && point <= data.held.at(-1))[0] ?? null,
    asRanges: () => listed(holds),
    subRangeSet: () => listed((point) => holds(point) && covered(point)),
    complement: () => listed((point) => !holds(point) && covered(point)),
    size: () => list(holds).length,
    clear: () => write(() => false),
    expire() {},
    state: () => data.held.join(),
  };
  return ops[command.op]();
}
