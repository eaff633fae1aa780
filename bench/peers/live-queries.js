// Live queries on a leaderboard: how their cost grows, ranks beside Valkey's sorted set, and windows beside plain views.
import assert from 'node:assert/strict';
import { Redis } from 'ioredis';
import { connect } from '../../dist/client/index.js';
import { bulkWrites, keyOf, load, run, times } from '../support/data.js';
import { alternate, rateOf } from '../support/measure.js';
import { startManymap, startValkey } from '../support/processes.js';
import { CommandFile } from '../support/valkey.js';

const inFlight = 256;
const fewPlayers = 10_000;
const rooms = 10_000;
const highestScore = 1_000_000_007;
const scoreOf = (number) => (((number * 48_271) % highestScore) * 7919) % highestScore;
const points = { op: 'column', column: 'points' };
const best = { ...points, byValue: true, descending: true };

async function withServer(fsync, measure) {
  const server = await startManymap(fsync);
  const db = connect(server.url, { timeoutMs: 600_000 });
  const figures = await measure(server, db);
  await db.close();
  await server.stop();
  return figures;
}

async function loadBoard(server, db, players) {
  const name = `board${players}`;
  await run(server, { op: 'create', name, kind: 'Table', options: { rankValues: true } });
  const cellOf = (number) => [keyOf(number), 'points', scoreOf(number)];
  await load(server, bulkWrites({ op: 'putAll', name }, 'cells', players, cellOf));
  return db.table(name);
}

/** Gives some player a new score. The ten best are neither picked nor passed, so they stay as they are. */
function updater(players, write) {
  const tenth = [...times(players, scoreOf)].sort((left, right) => right - left)[9];
  let updates = players;
  const nextPlayer = () => (++updates * 7919) % players;
  return () => {
    let player = nextPlayer();
    while (scoreOf(player) >= tenth) player = nextPlayer();
    return write(keyOf(player), scoreOf(updates) % tenth);
  };
}

/** The server's processor time for each call, in microseconds. */
async function costOf(server, seconds, call) {
  let calls = 0;
  const before = server.cpuSeconds();
  const counted = () => {
    calls++;
    return call();
  };
  await rateOf(seconds, inFlight, counted, (old) => typeof old === 'number');
  return { microseconds: ((server.cpuSeconds() - before) * 1e6) / calls };
}

const questions = {
  topTen: { view: best, steps: [{ limit: 10 }] },
  sortedFilter: {
    view: points,
    steps: [{ filter: { path: '/1', gte: highestScore >> 2 } }, { sort: { path: '/1' } }, { limit: 10 }],
  },
  sum: { view: points, collect: { sum: '/1' } },
  rank: { view: { op: 'rank', row: keyOf(1), column: 'points', descending: true } },
};

/** Watches while `measure` runs. Gives its figures, and the bytes of the messages other than `progress` meanwhile. */
async function whileWatching(db, request, measure) {
  let bytes = 0;
  let subscription;
  await new Promise((resolve, reject) => {
    subscription = db.subscribe(request, (event) => {
      assert.notEqual(event.type, 'end');
      if (event.type !== 'progress') bytes += JSON.stringify(event).length;
      if (event.last) resolve();
    });
    subscription.done.catch(reject);
  });
  const before = bytes;
  const figures = await measure();
  subscription.close();
  return { ...figures, bytes: bytes - before };
}

/** `ours` is the large board and `theirs` the small one. Each question has boards of its own, which no other follows. */
async function growth({ rounds, seconds, players }) {
  const results = {};
  for (const [what, question] of Object.entries(questions)) {
    results[what] = await withServer('interval', async (server, db) => {
      const sideOf = async (count) => {
        const board = await loadBoard(server, db, count);
        const update = updater(count, (player, score) => board.put(player, 'points', score));
        return () =>
          whileWatching(db, { name: board.name, ...question }, () => costOf(server, seconds, update));
      };
      return alternate(rounds, await sideOf(players), await sideOf(fewPlayers));
    });
  }
  return results;
}

/** Both servers flush before they reply. */
const ranks = ({ rounds, seconds, players }) =>
  withServer('always', async (server, db) => {
    const board = await loadBoard(server, db, players);
    const valkey = await startValkey('always');
    await new CommandFile()
      .add(times(players, (number) => ['ZADD', 'z', scoreOf(number), keyOf(number)]))
      .pipeTo(valkey);
    const io = new Redis(valkey.port, '127.0.0.1', { enableAutoPipelining: true });
    const playerOf = (number) => keyOf((number * 7919) % players);
    const topTen = board.query(best).limit(10);
    const side = (call, check) => () => rateOf(seconds, inFlight, call, check);
    const compare = async (ours, theirs) => (await alternate(rounds, ours, theirs)).rate;
    const isPlace = (place) => Number.isInteger(place) && place < players;
    const [[leader]] = await topTen.toArray();
    const results = {
      rank: await compare(
        side((number) => board.rank(playerOf(number), 'points', { descending: true }), isPlace),
        side((number) => io.zrevrank('z', playerOf(number)), isPlace),
      ),
      topTen: await compare(
        side(
          () => topTen.toArray(),
          (items) => items.length === 10 && items[0][0] === leader,
        ),
        side(
          () => io.zrevrange('z', 0, 9, 'WITHSCORES'),
          (items) => items.length === 20 && items[0] === leader,
        ),
      ),
      update: await compare(
        side(
          updater(players, (player, score) => board.put(player, 'points', score)),
          (old) => old !== null,
        ),
        side(
          updater(players, (player, score) => io.zadd('z', score, player)),
          (added) => added === 0,
        ),
      ),
    };
    io.disconnect();
    await valkey.stop();
    return results;
  });

/** Every room starts with a full window, so each write pushes one message out of it. */
function windows({ rounds, seconds }) {
  const message = (number) => ({ by: keyOf(number % 100), text: `message ${number}` });
  const side = (fieldsOf) => () =>
    withServer('interval', async (server, db) => {
      const chat = db.multimap('chat');
      await chat.create('ListMultimap');
      const entryOf = (number) => [keyOf(Math.floor(number / 50)), message(number)];
      await load(server, bulkWrites({ op: 'putAll', name: 'chat' }, 'entries', rooms * 50, entryOf));
      const reader = connect(server.url, { timeoutMs: 600_000 });
      let [writes, changes] = [0, 0];
      const subscribe = (room) =>
        new Promise((resolve, reject) => {
          const listener = (event) => (event.type === 'change' ? changes++ : event.last && resolve());
          reader.subscribe({ name: 'chat', ...fieldsOf(keyOf(room)) }, listener).done.catch(reject);
        });
      await Promise.all(times(rooms, subscribe));
      const write = () => chat.put(keyOf((writes * 7919) % rooms), message(writes++));
      const figures = await rateOf(seconds, inFlight, write, (grew) => grew);
      while (changes < writes) await reader.ping();
      await reader.close();
      return figures;
    });
  return alternate(
    rounds,
    side((key) => ({ view: { op: 'get', key, descending: true }, steps: [{ limit: 50 }] })),
    side((key) => ({ view: { op: 'get', key } })),
  );
}

/** The board has a million players, or as many as `--items` if that is less. */
export async function liveQueries(given) {
  const settings = { ...given, players: Math.max(Math.min(1_000_000, ...given.items), fewPlayers * 2) };
  return {
    players: settings.players,
    growth: await growth(settings),
    ranks: await ranks(settings),
    windows: (await windows(settings)).rate,
  };
}
