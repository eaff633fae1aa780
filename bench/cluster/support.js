import { shardOf } from '../../dist/protocol/names.js';
import { owners, post, untilBalanced } from '../../test/support/nodes.js';

export const sum = (figures) => figures.reduce((total, figure) => total + figure, 0);
export const median = (figures) => figures.toSorted((left, right) => left - right)[figures.length >> 1];
export const keyOf = (number) => `key:${String(number).padStart(9, '0')}`;
export const valueFor = (number) => `value:${String(number).padStart(10, '0')}`;
export const urlsOf = (nodes) => nodes.map(({ url }) => url);

export async function run(url, command) {
  const reply = await post(url, command);
  if (reply.error) throw new Error(reply.error.message);
  return reply.result;
}

/** A multimap with ten values for each key. */
export async function fill(url, name, count) {
  await run(url, { op: 'create', name, kind: 'HashMultimap' });
  for (let from = 0; from < count; from += 10_000) {
    const entries = Array.from({ length: 10_000 }, (_, at) => [
      keyOf(Math.floor((from + at) / 10)),
      valueFor(at),
    ]);
    await run(url, { op: 'putAll', name, entries });
  }
}

/** Three nodes with default settings. */
export async function startCluster({ postgres, start }) {
  const store = await postgres.createDatabase();
  const nodes = [await start({ store }), await start({ store }), await start({ store })];
  await untilBalanced(store, urlsOf(nodes));
  return { store, nodes };
}

/** A name whose shard the node owns. */
export async function nameOn(store, node) {
  const addresses = await owners(store);
  for (let number = 0; ; number++) {
    if (addresses[shardOf(`bench${number}`, addresses.length)] === node.url) return `bench${number}`;
  }
}

/** A metric without labels, summed over the nodes. */
export async function total(nodes, name) {
  const pages = await Promise.all(nodes.map(async ({ url }) => (await fetch(`${url}/metrics`)).text()));
  return sum(pages.map((page) => Number(new RegExp(`^${name} (.+)$`, 'm').exec(page)[1])));
}
