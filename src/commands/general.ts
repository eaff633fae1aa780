import { z } from 'zod';
import { transposed } from '../kinds/table/commands.js';
import { declarer, declarersFor } from '../protocol/commands/declaration.js';
import {
  count,
  flag,
  id,
  idempotencyKey,
  json,
  kind,
  lockToken,
  name,
  options,
  paging,
  positive,
  view,
  writeFields,
} from '../protocol/commands/fields.js';
import { kinds } from '../protocol/kinds.js';
import { collect, liveStep, step } from './query.js';

const { read, write } = declarersFor(kinds);
const keyed = { idempotencyKey: idempotencyKey.optional() };
const onName = declarer('write', false, { name, ...writeFields });
const onLock = declarer('write', false, { name, ...keyed }, kinds);
const onServer = declarer('read', false, {});
const listing = declarer('read', true, paging);
const container = declarer('read', false, keyed);
const querying = declarer('read', false, { name, ...writeFields, ...paging }, kinds);
const watching = declarer('read', false, { name }, kinds);
const administering = declarer('admin', false, {});

const description = z.object({
  name,
  kind,
  options,
  size: count,
  bytes: count,
  immutable: flag,
  locked: flag,
});
const lease = z.object({ token: count, expiresAt: count });
const leaseMs = positive.optional().describe('How long the lock is held; 30,000 by default');
const commands = z.array(json);
const sequence = count
  .optional()
  .describe('A higher sequence uses the idempotency key afresh; a lower one is a conflict');

/** Commands on any kind of structure that a batch may hold. */
export const commonCommands = {
  size: read({
    summary: 'How many entries, cells or ranges are held',
    cost: 'O(1)',
    fields: { transposed },
    result: count,
  }),
  isEmpty: read({
    summary: 'Whether nothing is held',
    cost: 'O(1)',
    fields: { transposed },
    result: flag,
  }),
  clear: write({
    summary: 'Removes everything; answers whether there was anything',
    cost: 'O(1)',
    fields: { transposed },
    result: flag,
  }),
};

export const generalCommands = {
  create: onName({
    summary: 'Makes a structure; answers false if the same one exists',
    cost: 'O(1)',
    fields: { kind, options: options.optional() },
    result: flag,
  }),
  drop: onName({
    summary: 'Deletes a structure; answers whether it existed',
    cost: 'O(1)',
    fields: {},
    result: flag,
  }),
  describe: read({
    summary: "A structure's kind, options, size and state",
    cost: 'O(1)',
    fields: {},
    result: description,
  }),
  list: listing({
    summary: 'Descriptions of the structures, by name',
    cost: 'O(structures)',
    fields: {
      prefix: z.string().max(128).optional(),
      after: z.string().max(128).optional().describe('Only names that sort after this one'),
    },
    result: description,
  }),
  copy: write({
    summary: 'Makes an independent copy, which shares memory until either is written',
    cost: 'O(1)',
    fields: {
      to: name,
      immutable: flag.optional().describe('The copy refuses every write but drop'),
      replace: flag.optional().describe('Swap the copy in if the target exists'),
    },
    result: flag,
  }),
  equals: read({
    summary: 'Whether two structures hold the same',
    cost: 'O(size)',
    fields: { other: name },
    result: flag,
  }),
  batch: container({
    summary: 'Runs commands as one commit: all of them or none',
    cost: 'that of its commands',
    fields: { commands, sequence },
    result: z.array(json),
  }),
  pipeline: container({
    summary:
      'Runs commands in order, each succeeding or failing alone, under one idempotency key; answers their replies',
    cost: 'that of its commands',
    fields: { commands, sequence },
    result: z.array(json),
  }),
  query: querying({
    summary: 'Runs lazy steps over a view, at one revision',
    cost: 'O(items read)',
    fields: { view, steps: z.array(step).optional(), collect: collect.optional() },
    result: json,
    uncompiled: true,
  }),
  lock: onLock({
    summary: "Takes a structure's lock for a lease",
    cost: 'O(1)',
    fields: { leaseMs, waitMs: count.optional().describe('How long to wait for the lock; 0 by default') },
    result: lease,
  }),
  renew: onLock({
    summary: 'Starts the lease of a held lock again',
    cost: 'O(1)',
    fields: { lockToken, leaseMs },
    result: lease,
  }),
  unlock: onLock({
    summary: 'Gives up a held lock',
    cost: 'O(1)',
    fields: { lockToken },
    result: flag,
  }),
  snapshot: administering({
    summary: 'Stores a snapshot, so that the journal before it can go',
    cost: 'O(all data), in the background',
    fields: {},
    result: flag,
  }),
  ping: onServer({
    summary: 'Answers "pong"',
    cost: 'O(1)',
    fields: {},
    result: z.literal('pong'),
  }),
  info: onServer({
    summary: "The server's version, limits and figures",
    cost: 'O(1)',
    fields: {},
    result: z.looseObject({ version: z.string(), limits: z.record(z.string(), count) }),
  }),
};

/** Commands that only a WebSocket takes. */
export const socketCommands = {
  subscribe: watching({
    summary: 'Watches a view: a snapshot, then each change',
    cost: 'O(the view) at first, then O(changes)',
    fields: {
      id,
      view,
      steps: z.array(liveStep).optional(),
      since: z
        .strictObject({ history: z.string().max(128), revision: count })
        .optional()
        .describe('Resume from here'),
      packed: flag
        .optional()
        .describe('Lets a change carry the commits that follow it in its frame, in `more`'),
    },
    result: flag,
  }),
  unsubscribe: onServer({
    summary: 'Ends a subscription; answers whether it was live',
    cost: 'O(1)',
    fields: { sub: id },
    result: flag,
  }),
  auth: onServer({
    summary: 'Presents a token, for clients that cannot send a header',
    cost: 'O(1)',
    fields: { token: z.string() },
    result: flag,
  }),
};
