import { generalCommands } from '../../commands/general.js';
import { bytesOf, lengthOf, textOf } from '../../protocol/bytes.js';
import { type CommonFields, checkOf, type FieldsOf } from '../../protocol/commands/declaration.js';
import { ManymapError } from '../../protocol/errors.js';
import type { JsonObject } from '../../protocol/json.js';
import type { Description } from '../../protocol/kinds.js';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import { namePattern } from '../../protocol/names.js';
import { type Success, trueBytes } from '../../protocol/reply.js';
import { fullRights, type Rights } from '../../protocol/rights.js';
import type { Work } from '../owner.js';
import { Line } from './request-queue.js';
import type { Directory } from './router.js';

const checkList = checkOf('list', generalCommands.list);
const checkSnapshot = checkOf('snapshot', generalCommands.snapshot);

/** Every shard sends up to a page, so pages are kept short. */
const mostPageItems = 1000;
const cursorPrefix = 'after:';

/**
 * Merges the shards' lists. A cursor is only the last name given, so any node can go on from it, and a
 * structure that exists throughout is listed exactly once.
 */
export async function listEverywhere(
  directory: Directory,
  rights: Rights,
  command: JsonObject,
): Promise<Success> {
  checkList(command);
  const { prefix, after, limit, cursor } = command as FieldsOf<typeof generalCommands.list> &
    Partial<CommonFields>;
  const { limits } = directory;
  const paged = limit !== undefined || cursor !== undefined;
  const most = paged ? Math.min(limit ?? mostPageItems, mostPageItems) : undefined;
  const part = { op: 'list', prefix, after: cursor === undefined ? after : nameIn(cursor), limit: most };
  const parts = await askAll(directory, rights, { type: 'peek', command: part });
  const sizeBytes = parts.reduce((sum, { result }) => sum + lengthOf(result) - '[]'.length, 0);
  if (!paged && sizeBytes > limits.maxReplyBytes) throw tooLarge(limits);

  const lists = parts.map(({ result }) => JSON.parse(textOf(result)) as Description[]);
  // Past the end of a list that was cut short, names may be missing.
  const cutAt = new Set(lists.filter((_, at) => parts[at].cursor !== undefined).map((list) => list.at(-1)));
  const found = lists.flat().sort((left, right) => (left.name < right.name ? -1 : 1));
  const items: string[] = [];
  let roomBytes = limits.maxReplyBytes - '['.length;
  for (const description of found.slice(0, most)) {
    const item = JSON.stringify(description);
    roomBytes -= Buffer.byteLength(item) + ','.length;
    if (roomBytes < 0) break;
    items.push(item);
    if (cutAt.has(description)) break;
  }
  const more = items.length < found.length || cutAt.size > 0;
  if (more && (!paged || items.length === 0)) throw tooLarge(limits);
  return {
    result: bytesOf(`[${items.join()}]`),
    cursor: more ? cursorPrefix + found[items.length - 1].name : undefined,
  };
}

export async function snapshotEverywhere(
  directory: Directory,
  rights: Rights,
  command: JsonObject,
): Promise<Success> {
  checkSnapshot(command);
  await askAll(directory, rights, { type: 'execute', command });
  return { result: trueBytes };
}

/** One shard after another, each as it is at one moment. The owner sends a chunk only when the last was taken. */
export async function* backUpEverywhere(directory: Directory): AsyncGenerator<Uint8Array> {
  for (const { shard } of directory.roster.shards) {
    const line = new Line(directory, fullRights);
    const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>();
    const writer = writable.getWriter();
    line.send(
      shard,
      { type: 'backup', write: (chunk) => writer.write(chunk).catch(abandoned) },
      ({ error }) => {
        (error === undefined ? writer.close() : writer.abort(error)).catch(() => {});
      },
    );
    try {
      yield* readable;
    } finally {
      line.close();
    }
  }
}

function abandoned(): never {
  throw new ManymapError('unavailable', 'the backup was given up');
}

async function askAll(directory: Directory, rights: Rights, work: Work): Promise<Success[]> {
  const line = new Line(directory, rights);
  const step = {};
  const ask = (shard: number): Promise<Success> =>
    new Promise((resolve, reject) =>
      line.send(
        shard,
        work,
        (reply) => (reply.error === undefined ? resolve(reply) : reject(reply.error)),
        step,
      ),
    );
  try {
    return await Promise.all(directory.roster.shards.map(({ shard }) => ask(shard)));
  } finally {
    line.close();
  }
}

function nameIn(cursor: string): string {
  const name = cursor.slice(cursorPrefix.length);
  if (cursor.startsWith(cursorPrefix) && namePattern.test(name)) return name;
  throw new ManymapError('cursor_expired', 'cursor is not one that list gave; start again without it');
}

function tooLarge(limits: Limits): ManymapError {
  return pastLimit('the result', 'maxReplyBytes', limits, 'page with limit');
}
