// Our client with its default settings, beside ioredis with auto-pipelining. Both servers flush before they reply.
import { Redis } from 'ioredis';
import { connect } from '../../dist/client/index.js';
import { bulkWrites, keyOf, load, loadMultimap, run, setCommands, times, valueFor } from '../support/data.js';
import { alternate, rateOf } from '../support/measure.js';
import { startManymap, startValkey } from '../support/processes.js';
import { CommandFile } from '../support/valkey.js';

const inFlight = 256;
const million = 1_000_000;

/** Jumps about the numbers below `bound`, so that no cache helps and the answer can be checked. */
const scatter = (number, bound) => (number * 7919) % bound;

async function withBoth(measure) {
  const [manymap, valkey] = [await startManymap('always'), await startValkey('always')];
  const db = connect(manymap.url);
  const io = new Redis(valkey.port, '127.0.0.1', { enableAutoPipelining: true });
  const figures = await measure({ manymap, valkey, db, io });
  await db.close();
  io.disconnect();
  for (const server of [manymap, valkey]) await server.stop();
  return figures;
}

const put = ({ rounds, seconds }) =>
  withBoth(async ({ db, io }) => {
    const map = db.multimap('m');
    await map.create('HashMultimap');
    const side = (add, clear, added) => async () => {
      await clear();
      let written = 0;
      return rateOf(
        seconds,
        inFlight,
        () => add(keyOf(Math.floor(written / 10)), valueFor(written++)),
        (answer) => answer === added,
      );
    };
    return alternate(
      rounds,
      side(
        (key, value) => map.put(key, value),
        () => map.clear(),
        true,
      ),
      side(
        (key, value) => io.sadd(key, value),
        () => io.flushall(),
        1,
      ),
    );
  });

const get = ({ rounds, seconds }) =>
  withBoth(async ({ manymap, valkey, db, io }) => {
    await loadMultimap(manymap, 'm', million);
    await new CommandFile().add(setCommands(million)).pipeTo(valkey);
    const map = db.multimap('m');
    const key = (number) => scatter(number, million / 10);
    const check = (values, number) =>
      values.length === 10 && values[0].endsWith(String(key(number) || ''), 15);
    const side = (read) => () => rateOf(seconds, inFlight, (number) => read(keyOf(key(number))), check);
    return alternate(
      rounds,
      side((name) => map.get(name)),
      side((name) => io.smembers(name)),
    );
  });

/** A million rows of one cell each, in 10,000 columns. Valkey has a hash for each row and a set for each column. */
const column = ({ rounds, seconds }) =>
  withBoth(async ({ manymap, valkey, db, io }) => {
    const columnOf = (number) => `col:${String(number % 10_000).padStart(9, '0')}`;
    const cellOf = (number) => [keyOf(number), columnOf(number), valueFor(number)];
    await run(manymap, { op: 'create', name: 't', kind: 'Table' });
    await load(manymap, bulkWrites({ op: 'putAll', name: 't' }, 'cells', million, cellOf));
    await new CommandFile().add(times(million, (number) => ['HSET', ...cellOf(number)])).pipeTo(valkey);
    await new CommandFile()
      .add(times(million, (number) => ['SADD', columnOf(number), keyOf(number)]))
      .pipeTo(valkey);
    const table = db.table('t');
    async function theirs(name) {
      const rows = await io.smembers(name);
      const values = await io.pipeline(rows.map((row) => ['hget', row, name])).exec();
      return rows.map((row, at) => [row, values[at][1]]);
    }
    const check = (pairs, number) =>
      pairs.length === 100 && pairs[50][1].endsWith(columnOf(scatter(number, million)).slice(-4));
    const side = (read) => () =>
      rateOf(seconds, 16, (number) => read(columnOf(scatter(number, million))), check);
    return alternate(
      rounds,
      side((name) => table.column(name)),
      side(theirs),
    );
  });

/** The ranges [10n, 10n + 5). In Valkey, a range's score is its start and its member is its end. */
const contains = ({ rounds, seconds }) =>
  withBoth(async ({ manymap, valkey, db, io }) => {
    await run(manymap, { op: 'create', name: 'r', kind: 'RangeSet' });
    await load(
      manymap,
      bulkWrites({ op: 'addAll', name: 'r' }, 'ranges', million, (number) => ({
        gte: number * 10,
        lt: number * 10 + 5,
      })),
    );
    await new CommandFile()
      .add(times(million, (number) => ['ZADD', 'r', number * 10, number * 10 + 5]))
      .pipeTo(valkey);
    const ranges = db.rangeSet('r');
    const theirs = async (point) =>
      Number((await io.zrevrangebyscore('r', point, '-inf', 'LIMIT', 0, 1))[0]) > point;
    const pointOf = (number) => scatter(number, million * 10);
    const side = (holds) => () =>
      rateOf(
        seconds,
        inFlight,
        (number) => holds(pointOf(number)),
        (answer, number) => answer === pointOf(number) % 10 < 5,
      );
    return alternate(
      rounds,
      side((point) => ranges.contains(point)),
      side(theirs),
    );
  });

export async function clients(settings) {
  const results = {};
  for (const [name, compare] of Object.entries({ put, get, column, contains }))
    results[name] = (await compare(settings)).rate;
  return results;
}
