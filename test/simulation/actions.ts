import { setTimeout as sleep } from 'node:timers/promises';
import { upTo } from '../client/support.js';
import type { Actor, World } from './world.js';

/** An action draws all its random choices before its first `await`, so that a seed always makes the same ones. */
type Action = (world: World, actor: Actor) => Promise<unknown>;

const hourMs = 3_600_000;

/** Most calls are patient. The others time out or are aborted, at times that fall before and after they are sent. */
function patience({ random }: World) {
  const afterMs = random.pick([0, 1, 10, 50, 200]);
  if (random.chance(0.6)) return {};
  return random.chance(0.6) ? { timeoutMs: afterMs } : { signal: AbortSignal.timeout(afterMs) };
}

function put(world: World, actor: Actor) {
  const name = actor.isOwner && world.random.chance(0.3) ? 'a:secret' : 'a:open';
  // An entry that has half an hour to live must outlast any step of the clock.
  const options = { ...patience(world), ...(world.random.chance(0.2) && { ttlMs: hourMs / 2 }) };
  return world.ledger.record(actor.name, name.slice(2), [name], (mark) =>
    actor.db.multimap(name).put('log', mark, options),
  );
}

function create(world: World, { name, db }: Actor) {
  const options = patience(world);
  return world.ledger.record(name, 'made', ['names'], (mark) =>
    db.rangeSet(`a:open.${mark}`).create('number', options),
  );
}

function sum(world: World, { name, db }: Actor) {
  const options = { ...patience(world), merge: 'sum' } as const;
  return world.ledger.record(name, 'sum', ['sums'], (mark) =>
    db.table('a:open.sums').put(mark, 'count', 1, options),
  );
}

function batch(world: World, { name, db }: Actor) {
  const options = patience(world);
  return world.ledger.record(name, 'batch', ['a:open', 'sums'], (mark) =>
    db.batch((b) => {
      db.multimap('a:open').in(b).put('log', mark);
      db.table('a:open.sums').in(b).put(mark, 'count', 1, { merge: 'sum' });
    }, options),
  );
}

/** More calls in one tick than the client may send at once, of every way of travelling. */
function burst(world: World, actor: Actor) {
  const writes = [put, put, put, put, put, put, sum, batch, create];
  return Promise.all(upTo(20 + world.random.below(60)).map(() => world.random.pick(writes)(world, actor)));
}

function writeUnderLock(world: World, { name, db }: Actor) {
  const options = { leaseMs: world.random.pick([100, 1000]), waitMs: 2000, ...patience(world) };
  const workMs = world.random.below(60);
  return db.multimap('a:open.locked').withLock(async (locked) => {
    await sleep(workMs);
    await world.ledger.record(name, 'locked', ['a:open.locked'], (mark) => locked.put('log', mark));
  }, options);
}

async function putBriefly(world: World, { db }: Actor) {
  const ttlMs = 1 + world.random.below(150);
  const mark = `brief-${world.random.below(2 ** 32)}`;
  await db.multimap('a:open.brief').put('log', mark, { ttlMs, ...patience(world) });
  // The server counts whole milliseconds.
  world.goneBy.set(mark, performance.now() + ttlMs + 2);
}

/** Neither a read nor a copy that begins after a deadline may show the entry. */
async function readBrief(world: World, { name, db }: Actor) {
  const copyName = world.random.chance(0.5) ? `a:open.frozen${world.random.below(2 ** 32)}` : undefined;
  const beganMs = performance.now();
  const overdue = new Set(
    [...world.goneBy].filter(([, goneByMs]) => goneByMs < beganMs).map(([mark]) => mark),
  );
  const brief = db.multimap<string, string>('a:open.brief');
  const source = copyName === undefined ? brief : await brief.copy(copyName, { immutable: true });
  for (const mark of await source.get('log'))
    if (overdue.has(mark))
      world.violations.push(`${name} saw ${mark} in ${source.name} after it had expired`);
  if (source !== brief) await source.drop();
}

/** Large values, copies that share them, and removals. Together they press on the memory cap. */
function churnBulk(world: World, { db }: Actor) {
  const { random } = world;
  const bulk = db.multimap('a:open.bulk');
  const copy = db.multimap(`a:open.copy${random.below(3)}`);
  const key = random.below(8);
  const fill = () => upTo(1 + random.below(40)).map((number) => `${number}`.padEnd(10_000, '.'));
  return random.pick([
    () => bulk.putAll(key, fill(), patience(world)),
    () => bulk.putAll(key, fill(), patience(world)),
    () => copy.putAll(key, fill(), patience(world)),
    () => bulk.copy(copy, { replace: true }),
    () => bulk.count(key).then(() => bulk.query({ op: 'get', key }).limit(20).toArray()),
    () => (random.chance(0.3) ? bulk.clear() : copy.drop()),
  ])();
}

/** The owner takes a secret out of a table, under a key that the guest can guess. */
async function takeSecret(world: World, { db }: Actor) {
  const row = world.random.below(2 ** 32);
  const op = world.random.pick(['pipeline', 'batch']);
  const secretAt = world.random.below(4);
  const commands = upTo(4).map((at) => ({
    op: 'remove',
    name: at === secretAt ? 'a:secret.cells' : 'a:open.cells',
    row,
    column: at,
  }));
  const command = { op, commands, idempotencyKey: `job-${row}`, sequence: 1 };
  await db.table('a:secret.cells').put(row, secretAt, `secret-${row}`);
  await db.command(command);
  world.keyed = command;
}

/** The guest asks for what it may not see, in every way that a command can name a structure or recall a reply. */
async function askForSecret(world: World, { name, db }: Actor) {
  const { random, keyed = { op: 'pipeline', commands: [] } } = world;
  const [open, secret] = [db.multimap('a:open'), db.multimap('a:secret')];
  const values = { op: 'values' } as const;
  const changedAt = random.below(4);
  const repeat = (change: unknown) => () =>
    db.command({
      ...keyed,
      commands: keyed.commands.map((command, at) => (at === changedAt ? change : command)),
    });
  const answer = await random
    .pick([
      () => secret.get('log'),
      () => open.query(values).limit(0).append(secret.query(values)).toArray(),
      () => secret.copy('a:open.leak').then((copy) => copy.values()),
      () => open.putFrom(secret).then(() => open.values()),
      () => db.batch((b) => [open.in(b).size(), secret.in(b).values()]),
      async () => {
        const live = secret.watch(values);
        return live.ready.then(live.getSnapshot).finally(live.close);
      },
      () => db.command(keyed),
      repeat(null),
      repeat(null),
      repeat({ op: 'size', name: 'a:open' }),
    ])()
    .catch((error) => error.message);
  const [leaked] = /secret-\d+/.exec(JSON.stringify(answer)) ?? [];
  if (leaked !== undefined) world.violations.push(`${name} saw ${leaked}`);
}

const trespass: Action = (world, actor) => (actor.isOwner ? takeSecret : askForSecret)(world, actor);

/** An action that stands here twice is drawn twice as often. */
export const actions: Action[] = [
  put,
  put,
  sum,
  batch,
  burst,
  writeUnderLock,
  putBriefly,
  readBrief,
  churnBulk,
  churnBulk,
  trespass,
  trespass,
];

export const faults: ((world: World, actor: Actor) => unknown)[] = [
  ({ random }, { link }) => link.throttle(random.pick([20_000, 200_000, 2_000_000])),
  (_, { link }) => link.throttle(0),
  (_, { link }) => link.freezeOpen(),
  (_, { link }) => link.heal(),
  ({ random }, { link }) => link.loseAnswerTo(random.pick(['"put"', '"batch"', '"lock"', '"copy"'])),
  ({ random, clock }) => {
    clock.stepMs += random.pick([hourMs, -hourMs]);
  },
];
