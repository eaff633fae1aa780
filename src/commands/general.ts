import { z } from 'zod';
import { families, kind, kinds, options } from '../kinds/registry.js';
import { declarer, declarersFor } from '../protocol/commands/declaration.js';
import {
  count,
  expect,
  flag,
  guards,
  id,
  idempotencyKey,
  json,
  lockToken,
  name,
  paging,
  positive,
  target,
  view,
  writeFields,
} from '../protocol/commands/fields.js';
import { collect, step } from './query.js';

const contents = declarersFor(kinds);
const emptying = declarer('contents', 'write', false, { name, ...writeFields, expect }, kinds);
const keyed = { idempotencyKey: idempotencyKey.optional() };
const read = declarer('structures', 'read', false, { name, ...guards }, kinds);
const write = declarer('structures', 'write', false, { name, ...writeFields }, kinds);
const onName = declarer('structures', 'write', false, { name, ...writeFields });
const onLock = declarer('structures', 'write', false, { name, ...keyed }, kinds);
const container = declarer('structures', 'read', false, keyed);
const querying = declarer('structures', 'read', false, { name, ...writeFields, ...paging }, kinds);
const listing = declarer('shards', 'read', true, paging);
const administering = declarer('shards', 'admin', false, {});
const onNode = declarer('node', 'read', false, {});
const onConnection = declarer('connection', 'read', false, {});
const watching = declarer('connection', 'read', false, { name }, kinds);

/** A structure takes only those that its own family adds. */
const familyFields: z.ZodRawShape = Object.assign(
  {},
  ...Object.values(families).map((family) => family.commonFields),
);
const description = z.object({
  name,
  kind,
  options,
  size: count.optional().describe('Left out, as bytes is, where a grant covers only some keys'),
  bytes: count.optional(),
  immutable: flag,
  locked: flag,
});
const lease = z.object({ token: count, expiresAt: count });
const leaseMs = positive.optional().describe('How long the lock is held; 30,000 by default');
const commands = z.array(json).describe('The commands to run, in order');
const querySteps = {
  steps: z.array(step).optional().describe("What to do with the view's items, in order"),
  collect: collect.optional().describe('Turns the items into one result'),
};
const sequence = count
  .optional()
  .describe('A higher sequence uses the idempotency key afresh; a lower one is a conflict');

/** Commands on any kind of structure that a batch may hold. */
export const commonCommands = {
  size: contents.read({
    summary: 'How many entries, cells or ranges are held',
    cost: 'O(1)',
    fields: familyFields,
    result: count,
  }),
  isEmpty: contents.read({
    summary: 'Whether nothing is held',
    cost: 'O(1)',
    fields: familyFields,
    result: flag,
  }),
  clear: emptying({
    summary: 'Removes everything; answers whether there was anything',
    cost: 'O(1)',
    fields: familyFields,
    removes: true,
    result: flag,
  }),
};

export const generalCommands = {
  create: onName({
    summary: 'Makes a structure; answers false if the same one exists',
    cost: 'O(1)',
    fields: {
      kind,
      options: options.optional().describe('Settings that stay fixed for as long as the structure exists'),
    },
    ignoresContents: true,
    result: flag,
  }),
  drop: onName({
    summary: 'Deletes a structure; answers whether it existed',
    cost: 'O(1)',
    fields: {},
    removes: true,
    ignoresContents: true,
    result: flag,
  }),
  describe: read({
    summary: "A structure's kind, options, size and state",
    cost: 'O(1)',
    fields: {},
    confinedTo: 'definition',
    result: description,
  }),
  list: listing({
    summary: 'Descriptions of the structures, by name',
    cost: 'O(structures)',
    fields: {
      prefix: z.string().max(128).optional().describe('Only names that start with this'),
      after: z.string().max(128).optional().describe('Only names that sort after this one'),
    },
    result: description,
    headings: ['name', 'kind', 'size', 'bytes', 'immutable', 'locked'],
  }),
  copy: write({
    summary: 'Makes an independent copy, which shares memory until either is written',
    cost: 'O(1)',
    fields: {
      to: target,
      immutable: flag.optional().describe('The copy refuses every write but drop'),
      replace: flag.optional().describe('Swap the copy in if the target exists'),
    },
    result: flag,
  }),
  equals: read({
    summary: 'Whether two structures hold the same',
    cost: 'O(size)',
    fields: { other: name.describe('The structure to compare with') },
    result: flag,
  }),
  batch: container({
    summary: 'Runs commands as one commit: all of them or none',
    cost: 'that of its commands',
    fields: { commands, sequence },
    holds: 'together',
    result: z.array(json),
  }),
  pipeline: container({
    summary:
      'Runs commands in order, each succeeding or failing alone, under one idempotency key; answers their replies',
    cost: 'that of its commands',
    fields: { commands, sequence },
    holds: 'apart',
    result: z.array(json),
  }),
  query: querying({
    summary: 'Runs lazy steps over a view, at one revision',
    cost: 'O(items read)',
    fields: { view, ...querySteps },
    result: json,
    uncompiled: true,
  }),
  lock: onLock({
    summary: "Takes a structure's lock for a lease",
    cost: 'O(1)',
    fields: { leaseMs, waitMs: count.optional().describe('How long to wait for the lock; 0 by default') },
    waits: true,
    ignoresContents: true,
    result: lease,
  }),
  renew: onLock({
    summary: 'Starts the lease of a held lock again',
    cost: 'O(1)',
    fields: { lockToken, leaseMs },
    overtakes: true,
    result: lease,
  }),
  unlock: onLock({
    summary:
      'Gives up a held lock. With force, which needs admin, it ends any lease; answers whether one was held',
    cost: 'O(1)',
    oneOf: [['lockToken'], ['force']],
    fields: {
      lockToken: lockToken.optional(),
      force: flag.optional().describe('End the lease without its token'),
    },
    adminWith: 'force',
    ignoresContents: true,
    removes: true,
    result: flag,
  }),
  snapshot: administering({
    summary: 'Stores a snapshot, so that the journal before it can go',
    cost: 'O(all data), in the background',
    fields: {},
    ignoresContents: true,
    removes: true,
    result: flag,
  }),
  ping: onNode({
    summary: 'Answers "pong"',
    cost: 'O(1)',
    fields: {},
    result: z.literal('pong'),
  }),
  info: onNode({
    summary: "The server's version, limits and figures",
    cost: 'O(1)',
    fields: {},
    result: z.looseObject({ version: z.string(), limits: z.record(z.string(), z.number()) }),
  }),
};

/** Commands that only a WebSocket takes. */
export const socketCommands = {
  subscribe: watching({
    summary: 'Watches a view or query: a snapshot, then each change',
    cost: 'O(the view) at first, then O(changes)',
    fields: {
      id: id.describe('Names the subscription; each of its messages has this as sub'),
      view,
      ...querySteps,
      allowAbsent: flag.optional().describe('Show a structure that does not exist as empty, and wait for it'),
      since: z
        .strictObject({ history: z.string().max(128), revision: count })
        .optional()
        .describe('Resume from here'),
      packed: flag
        .optional()
        .describe('Lets a change carry the commits that follow it in its frame, in `more`'),
    },
    result: flag,
    uncompiled: true,
  }),
  unsubscribe: onConnection({
    summary: 'Ends a subscription; answers whether it was live',
    cost: 'O(1)',
    fields: { sub: id.describe('The id that the subscription was given') },
    result: flag,
  }),
  cancel: onConnection({
    summary:
      'Ends the wait of the command with that id, as if its time were up; answers whether it found one',
    cost: 'O(1)',
    fields: { target: id.describe('The id of the command that is waiting') },
    overtakes: true,
    result: flag,
  }),
  auth: onConnection({
    summary: 'Presents a token, for clients that cannot send a header, or renews a signed one',
    cost: 'O(1)',
    fields: { token: z.string().describe('The access token') },
    result: flag,
  }),
};
