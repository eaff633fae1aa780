import { generalCommands } from '../../commands/general.js';
import type { OpWithScope } from '../../commands/index.js';
import type { Description } from '../../kinds/registry.js';
import { bytesOf, lengthOf, textOf } from '../../protocol/bytes.js';
import { type CommonFields, checkOf, type FieldsOf } from '../../protocol/commands/declaration.js';
import { ManymapError } from '../../protocol/errors.js';
import type { JsonObject } from '../../protocol/json.js';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import { namePattern } from '../../protocol/names.js';
import { type Success, trueBytes } from '../../protocol/reply.js';
import { fullRights, type Rights } from '../../protocol/rights.js';
import type { ShardWork } from '../owner.js';
import { RequestQueue } from './request-queue.js';
import type { Router } from './router.js';

const checkList = checkOf('list', generalCommands.list);
const checkSnapshot = checkOf('snapshot', generalCommands.snapshot);

type FanOut = (router: Router, rights: Rights, command: JsonObject) => Promise<Success>;

/** How each command that concerns all shards is spread over them. */
export const fanOuts: Record<OpWithScope<'shards'>, FanOut> = { list, snapshot };

/** Every shard sends up to a page, so pages are kept short. */
const mostPageItems = 1000;
const cursorPrefix = 'after:';

/**
 * Merges the shards' lists. A cursor is only the last name given, so any node can go on from it, and a
 * structure that exists throughout is listed exactly once.
 */
async function list(router: Router, rights: Rights, command: JsonObject): Promise<Success> {
  checkList(command);
  const { prefix, after, limit, cursor } = command as FieldsOf<typeof generalCommands.list> &
    Partial<CommonFields>;
  const { limits } = router;
  const paged = limit !== undefined || cursor !== undefined;
  const most = paged ? Math.min(limit ?? mostPageItems, mostPageItems) : undefined;
  const part = { op: command.op, prefix, after: cursor === undefined ? after : nameIn(cursor), limit: most };
  const parts = await askAll(router, rights, { type: 'execute', command: part, closesCursor: true });
  const sizeBytes = parts.reduce((sum, { result }) => sum + lengthOf(result) - '[]'.length, 0);
  if (!paged && sizeBytes > limits.maxReplyBytes) throw tooLarge(limits);

  const lists = parts.map(({ result }) => JSON.parse(textOf(result)) as Description[]);
  // Past the end of a list that was cut short, names may be missing.
  const cutAt = new Set(lists.filter((_, at) => parts[at].cursor !== undefined).map((page) => page.at(-1)));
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

async function snapshot(router: Router, rights: Rights, command: JsonObject): Promise<Success> {
  checkSnapshot(command);
  await askAll(router, rights, { type: 'execute', command });
  return { result: trueBytes };
}

/** One shard after another, each as it is at one moment. The owner sends a chunk only when the last was taken. */
export async function* backUpEverywhere(router: Router): AsyncGenerator<Uint8Array> {
  for (const { shard } of router.topology.shards) {
    const queue = new RequestQueue(router, fullRights);
    const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>();
    const writer = writable.getWriter();
    queue.send(
      shard,
      { type: 'backup', write: (chunk) => writer.write(chunk).catch(abandoned) },
      ({ error }) => {
        (error === undefined ? writer.close() : writer.abort(error)).catch(() => {});
      },
    );
    try {
      yield* readable;
    } finally {
      queue.close();
    }
  }
}

function abandoned(): never {
  throw new ManymapError('unavailable', 'the backup was given up');
}

async function askAll(router: Router, rights: Rights, work: ShardWork): Promise<Success[]> {
  const queue = new RequestQueue(router, rights);
  const tag = {};
  const ask = (shard: number): Promise<Success> =>
    new Promise((resolve, reject) =>
      queue.send(
        shard,
        work,
        (reply) => (reply.error === undefined ? resolve(reply) : reject(reply.error)),
        tag,
      ),
    );
  try {
    return await Promise.all(router.topology.shards.map(({ shard }) => ask(shard)));
  } finally {
    queue.close();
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
