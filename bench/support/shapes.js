// Seven shapes of data, as users have them. Keys and values are random and do not count up, so neither side gains from
// neighbours that look alike, and a seed makes them the same on every run. Importing this file starts nothing.

/** Gives a function that draws 32 random bits: a counter through the finaliser of MurmurHash3. */
export function seeded(seed) {
  let counter = scramble(seed);
  return () => scramble(++counter);
}

/** A permutation of the 32-bit numbers, so numbers that differ give keys that differ. */
function scramble(number) {
  let bits = Math.imul(number ^ (number >>> 16) ^ 0x2545f491, 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return (bits ^ (bits >>> 16)) >>> 0;
}

/** A permutation of the 24-bit numbers. */
function nodeId(number) {
  let bits = Math.imul(number + 1, 0x9e3779) & 0xffffff;
  bits = Math.imul(bits ^ (bits >>> 12), 0x85ebcb) & 0xffffff;
  return bits ^ (bits >>> 11);
}

const hexOf16 = Array.from({ length: 1 << 16 }, (_, bits) => bits.toString(16).padStart(4, '0'));
const hex = (bits) => hexOf16[bits >>> 16] + hexOf16[bits & 0xffff];
const letters = [...Buffer.from('0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ-_')];

/** 13 bytes. */
export const userKey = (number) => `user:${hex(scramble(number))}`;

function fourLetters(bits) {
  const [first, second, third, fourth] = [bits & 63, (bits >> 6) & 63, (bits >> 12) & 63, (bits >> 18) & 63];
  return String.fromCharCode(letters[first], letters[second], letters[third], letters[fourth]);
}

/** 16 bytes. */
const token = (draw) => fourLetters(draw()) + fourLetters(draw()) + fourLetters(draw()) + fourLetters(draw());

function uuid(number, draw) {
  const [version, variant] = [0x4000 | (draw() & 0xfff), 0x8000 | (draw() & 0x3fff)];
  const middle = `${hexOf16[draw() & 0xffff]}-${hexOf16[version]}-${hexOf16[variant]}`;
  return `${hex(scramble(number))}-${middle}-${hexOf16[draw() & 0xffff]}${hex(draw())}`;
}

const eventTypes = ['click', 'view', 'scroll', 'search', 'purchase', 'logout'];
const columns = ['age', 'score', 'visits', 'orders', 'balance', 'level', 'rank', 'likes', 'posts', 'streak'];
const someDayMs = 1_750_000_000_000;

const sets = { kind: 'HashMultimap', field: 'entries', command: 'SADD', words: ([, value]) => [value] };

/**
 * `items(count, draw)` gives that many distinct entries or cells. In Valkey, an item's first part is the key of a
 * `command`, and `words` gives its other arguments.
 */
export const shapes = {
  sets: {
    ...sets,
    title: 'sets of ten, key by key',
    *items(count, draw) {
      for (let at = 0, key; at < count; at++) {
        if (at % 10 === 0) key = userKey(at / 10);
        yield [key, token(draw)];
      }
    },
  },
  shuffled: {
    ...sets,
    title: 'sets of ten, in random order',
    *items(count, draw) {
      const keys = new Uint32Array(count).map((_, at) => at / 10);
      for (let left = count; left > 0; left--) {
        const chosen = draw() % left;
        yield [userKey(keys[chosen]), token(draw)];
        keys[chosen] = keys[left - 1];
      }
    },
  },
  graph: {
    ...sets,
    title: 'integer graph, a few keys huge',
    /** The number of a node's edges follows a power law: half have 8 or fewer, and one in 100,000 has 35,000 or more. */
    *items(count, draw) {
      for (let node = 0, left = count; left > 0; node++) {
        const degree = Math.floor(5 / ((draw() + 1) / 2 ** 32) ** (1 / 1.3));
        const edges = Math.min(degree, left, Math.ceil(count / 50));
        const first = draw();
        for (let edge = 0; edge < edges; edge++) yield [nodeId(node), nodeId(first + edge)];
        left -= edges;
      }
    },
  },
  uuids: {
    ...sets,
    title: 'one value for each UUID',
    *items(count, draw) {
      for (let at = 0; at < count; at++) yield [uuid(at, draw), token(draw)];
    },
  },
  lists: {
    title: 'lists of 200 small objects',
    kind: 'ListMultimap',
    field: 'entries',
    command: 'RPUSH',
    words: ([, value]) => [JSON.stringify(value)],
    *items(count, draw) {
      for (let at = 0, key; at < count; at++) {
        if (at % 200 === 0) key = userKey(at / 200);
        const type = eventTypes[draw() % eventTypes.length];
        yield [key, { type, page: `/p/${hex(draw())}`, at: someDayMs + draw(), ms: draw() % 5000 }];
      }
    },
  },
  table: {
    title: 'table of ten number columns',
    kind: 'Table',
    field: 'cells',
    command: 'HSET',
    words: ([, column, value]) => [column, value],
    *items(count, draw) {
      for (let at = 0, row; at < count; at++) {
        if (at % 10 === 0) row = userKey(at / 10);
        yield [row, columns[at % 10], draw() % 100_000];
      }
    },
  },
  series: {
    title: 'sorted table, rows of 1,000 times',
    kind: 'TreeTable',
    field: 'cells',
    command: 'ZADD',
    /** The members of a sorted set must differ, so each holds its time too. */
    words: ([, timeMs, value]) => [timeMs, `${timeMs}:${value}`],
    /** Each row starts at a random time and goes on by random steps, so rows seldom share a column. */
    *items(count, draw) {
      for (let at = 0, row, timeMs; at < count; at++) {
        if (at % 1000 === 0) [row, timeMs] = [userKey(at / 1000), someDayMs + draw()];
        timeMs += 1 + (draw() % 60_000);
        yield [row, timeMs, (draw() % 100_000) / 100];
      }
    },
  },
};

/** The items of a shape, in arrays of `size`. */
export function* batchesOf(shape, count, size = 2000) {
  let batch = [];
  for (const item of shape.items(count, seeded(1))) {
    if (batch.push(item) < size) continue;
    yield batch;
    batch = [];
  }
  if (batch.length > 0) yield batch;
}

/** The bytes of the command that adds a batch to the structure `name`. */
export const putAllOf = (shape, name, batch) =>
  Buffer.from(JSON.stringify({ op: 'putAll', name, [shape.field]: batch }));

/** The bytes of the commands that fill the structure `name` with `count` items. */
export const writesOf = (shape, name, count) =>
  Array.from(batchesOf(shape, count), (batch) => putAllOf(shape, name, batch));
