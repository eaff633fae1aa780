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

export async function allOf<Item>(pages: AsyncIterable<Page<Item>>): Promise<Item[]> {
  const all: Item[][] = [];
  for await (const { items } of pages) all.push(items);
  return all.flat();
}
