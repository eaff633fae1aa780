// A naive range map: each entry lists the sample points that it holds.
import { stringifyJson } from '../../src/protocol/json.js';
import { checkRange, deadlineOf, merged, Refusal, same, timeLeft, within } from './keyed.js';
import { pointsOf, runsOf } from './ranges.js';

/** `data.entries` holds `{points, value, deadline}`, in no order. */
export function runOnRangeMap({ options: { domain }, data, immutable }, command, nowMs, source) {
  const { merge = 'replace', coalesce } = command;
  const line = pointsOf(domain);
  const pointsIn = (range = {}) => {
    checkRange(range);
    return line.filter((point) => within(range, point));
  };
  const rangesOf = (points) =>
    runsOf(
      line,
      line.map((point) => points.includes(point)),
      domain,
    );
  const entryAt = (point) => data.entries.find(({ points }) => points.includes(point));
  const sorted = () => data.entries.toSorted((a, b) => a.points[0] - b.points[0]);
  const state = () => stringifyJson(sorted().map(({ points, value, deadline }) => [points, value, deadline]));
  const add = (points, fields) => {
    for (const range of rangesOf(points)) data.entries.push({ ...fields, points: pointsIn(range) });
  };
  const remove = (gone) => {
    for (const entry of data.entries.splice(0))
      add(
        entry.points.filter((point) => !gone.includes(point)),
        entry,
      );
  };
  const changes = (write) => {
    const before = state();
    write();
    return state() !== before;
  };
  const deadlineOver = (held) => deadlineOf(command, nowMs, held);

  function replace(points, value) {
    const held = entryAt(points[0]);
    const deadline = deadlineOver(held?.points.includes(points.at(-1)) ? held : undefined);
    const neighbours = [line[line.indexOf(points[0]) - 1], line[line.indexOf(points.at(-1)) + 1]]
      .map(entryAt)
      .filter((entry) => coalesce && entry?.deadline === deadline && same(entry.value, value));
    const all = [...points, ...neighbours.flatMap((entry) => entry.points)];
    remove(all);
    add(all, { value, deadline });
  }
  function put([points, value]) {
    const met = sorted().filter((entry) => entry.points.some((point) => points.includes(point)));
    if (points.length === 0) return;
    if (merge === 'replace') return replace(points, value);
    const free = points.filter((point) => entryAt(point) === undefined);
    for (const entry of merge === 'keep' ? [] : met) {
      const inside = entry.points.filter((point) => points.includes(point));
      remove(inside);
      add(inside, { value: merged(merge, entry.value, value), deadline: deadlineOver(entry) });
    }
    add(free, { value, deadline: deadlineOver(undefined) });
  }
  const checked = ([range, value]) => {
    if (value === null || (merge === 'sum' && typeof value !== 'number'))
      throw new Refusal('invalid_argument');
    return [pointsIn(range), value];
  };
  const putEach = (entries) => entries.map((entry) => changes(() => put(entry))).includes(true);
  const listed = (items) => (command.descending ? items.reverse() : items);
  const itemsOf = ({ points, value }, window = line) =>
    rangesOf(points.filter((point) => window.includes(point))).map((range) => [range, value]);
  const held = entryAt(command.key);
  const isPut = command.op.startsWith('put');
  if (isPut && coalesce && merge !== 'replace') throw new Refusal('invalid_argument');
  const window = pointsIn(command.range);
  const ops = {
    put: () => putEach([checked([command.range, command.value])]),
    putAll: () =>
      command.entries
        ? putEach(command.entries.map(checked))
        : source('entries')
            .map((entry) => putEach([checked(entry)]))
            .includes(true),
    remove: () => changes(() => remove(window)),
    get: () => held?.value ?? null,
    getEntry: () => (held ? itemsOf(held)[0] : null),
    ttl: () => timeLeft(held, nowMs, immutable),
    intersects: () => window.some(entryAt),
    span() {
      const points = line.filter(entryAt);
      return rangesOf(line.filter((point) => point >= points[0] && point <= points.at(-1)))[0] ?? null;
    },
    entries: () => listed(sorted().flatMap((entry) => itemsOf(entry, window))),
    complement: () => listed(rangesOf(window.filter((point) => entryAt(point) === undefined))),
    size: () => data.entries.length,
    clear: () => data.entries.splice(0).length > 0,
    expire() {
      data.entries = data.entries.filter(({ deadline }) => deadline === 0 || deadline > nowMs);
    },
    state,
  };
  return ops[command.op]();
}
