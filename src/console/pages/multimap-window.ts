import { hasCode } from '../../client/errors.js';
import type { Client, Command, Description, Json } from '../../client/index.js';
import { compareJson } from '../../protocol/order.js';
import { type ItemWindow, mostWatchedItems, windowOf } from '../loading.js';
import { keysLike } from '../parts/controls.js';
import { type Sorting, sortStepOf } from '../parts/sorting.js';
import { textOf } from '../text.js';

/** Where the user is: among the keys that match a text, or within one key's values. */
export interface MultimapPlace {
  readonly find: string;
  readonly skip: number;
  readonly within?: { key: Json; skip: number };
  readonly sorting?: Sorting;
}

/** A key with some of its values. Under a sorting, each entry has a line of its own. */
export interface KeyLine {
  readonly key: Json;
  readonly count: number;
  readonly values: ItemWindow<Json>;
}

export interface MultimapWindow {
  /** The keys, or the sorted entries, that the lines show. Undefined within one key. */
  readonly page: ItemWindow<unknown> | undefined;
  readonly lines: readonly KeyLine[];
  /** Whether the values are out of their stored order, so that their places in a list are unknown. */
  readonly isSorted: boolean;
  readonly watched: readonly Command[];
}

export const linesOnPage = 25;
export const valuesOnPage = 100;
const valuesBesideKey = 12;
const listChanged = 'The list has changed meanwhile. Try again.';

export async function loadMultimap(db: Client, name: string, place: MultimapPlace): Promise<MultimapWindow> {
  const [size, { page, lines }] = await Promise.all([db.multimap(name).size(), linesOf(db, name, place)]);
  const small = lines.filter(({ count }) => count <= mostWatchedItems);
  const views = new Map(small.map(({ key }) => [textOf(key), { op: 'get', key }]));
  const watched = size <= mostWatchedItems ? [{ op: 'entries' }] : [...views.values()];
  return { page, lines, isSorted: place.sorting !== undefined, watched };
}

async function linesOf(
  db: Client,
  name: string,
  { find, skip, within, sorting }: MultimapPlace,
): Promise<Pick<MultimapWindow, 'page' | 'lines'>> {
  const lineOf = async (key: Json, shown: ItemWindow<Json> | Promise<ItemWindow<Json>>): Promise<KeyLine> => {
    const [count, values] = await Promise.all([db.multimap(name).count(key), shown]);
    return { key, count, values };
  };
  if (within !== undefined) {
    const { key } = within;
    const part = { skip: within.skip, limit: valuesOnPage, sort: sortStepOf(sorting, '') };
    return { page: undefined, lines: [await lineOf(key, windowOf(db, name, { op: 'get', key }, part))] };
  }
  if (sorting !== undefined) {
    const part = { skip, limit: linesOnPage, filter: keysLike(find, '/0'), sort: sortStepOf(sorting, '/1') };
    const page = await windowOf<[Json, Json]>(db, name, { op: 'entries' }, part);
    const lines = page.items.map(([key, value]) => lineOf(key, { items: [value], skipped: 0, more: false }));
    return { page, lines: await Promise.all(lines) };
  }
  const page = await windowOf(
    db,
    name,
    { op: 'keySet' },
    { skip, limit: linesOnPage, filter: keysLike(find) },
  );
  const lines = page.items.map((key) =>
    lineOf(key, windowOf(db, name, { op: 'get', key }, { limit: valuesBesideKey })),
  );
  return { page, lines: await Promise.all(lines) };
}

/**
 * Replaces the value that the user saw, or removes it if `next` is undefined. In a list it is the one at `place`,
 * or else the first that is equal.
 */
export async function replaceValue(
  db: Client,
  { name, kind }: Description,
  key: Json,
  place: number | undefined,
  seen: Json,
  next: Json | undefined,
): Promise<unknown> {
  const multimap = db.multimap(name);
  if (kind === 'HashMultimap') {
    return db.batch((batch) => {
      multimap.in(batch).remove(key, seen, { expect: { eq: true } });
      if (next !== undefined) multimap.in(batch).put(key, next);
    });
  }
  const index = place ?? (await indexOf(multimap.query({ op: 'get', key }), seen));
  // The list may have shifted since it was shown, so the write is tied to a fresh look at that place.
  for (let triesLeft = 10; ; triesLeft--) {
    const { result, revision } = await db.command({ op: 'getAt', name, key, index });
    if (compareJson(result, seen) !== 0) throw new Error(listChanged);
    const guard = { ifRevision: revision };
    try {
      return await (next === undefined
        ? multimap.removeAt(key, index, guard)
        : multimap.setAt(key, index, next, guard));
    } catch (error) {
      if (triesLeft === 0 || !hasCode(error, 'revision_mismatch')) throw error;
    }
  }
}

async function indexOf(values: AsyncIterable<Json>, wanted: Json): Promise<number> {
  let index = 0;
  for await (const value of values) {
    if (compareJson(value, wanted) === 0) return index;
    index++;
  }
  throw new Error(listChanged);
}
