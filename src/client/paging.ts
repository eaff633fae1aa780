import type { Connection } from './connection.js';
import type { Command, ReadOptions } from './types.js';

export interface Page<Item> {
  readonly items: Item[];
  /** The same on every page of one read. */
  readonly revision: number;
}

export interface PageOptions extends ReadOptions {
  /** The most items in a page; 1,000 by default. */
  readonly limit?: number;
}

/** Follows the cursor of an items read. */
export async function* pagesOf<Item>(
  connection: Connection,
  command: Command,
  { limit = 1000, ...options }: PageOptions = {},
): AsyncGenerator<Page<Item>, void, undefined> {
  let cursor: string | undefined;
  do {
    const reply = await connection.reply<Item[]>({ ...command, limit, cursor }, options);
    cursor = reply.cursor;
    yield { items: reply.result, revision: reply.revision ?? 0 };
  } while (cursor !== undefined);
}

/** The items of every page. It does without `pagesOf`, whose generator costs more than a short read does. */
export async function allOf<Item>(
  connection: Connection,
  command: Command,
  given: PageOptions = {},
): Promise<Item[]> {
  const { limit = 1000, ...options } = given;
  const first = await connection.reply<Item[]>({ ...command, limit }, options);
  const items = first.result;
  for (let { cursor } = first; cursor !== undefined; ) {
    const reply = await connection.reply<Item[]>({ ...command, limit, cursor }, options);
    for (const item of reply.result) items.push(item);
    cursor = reply.cursor;
  }
  return items;
}
