/** A small seeded generator (mulberry32), so that a failing run can be repeated from its seed. */
export function seeded(seed) {
  let state = seed;
  const next = () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
  const below = (bound) => Math.floor(next() * bound);
  return {
    below,
    chance: (share) => next() < share,
    pick: (items) => items[below(items.length)],
    several: (most, make) => Array.from({ length: below(most + 1) }, make),
  };
}

/** The seeds of a property test. `SEEDS=1000` runs that many instead. */
export function seeds(count) {
  return Array.from({ length: Number(process.env.SEEDS ?? count) }, (_, at) => at + 1);
}
