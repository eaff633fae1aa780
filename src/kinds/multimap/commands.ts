import { z } from 'zod';
import { declarersFor } from '../../protocol/commands/declaration.js';
import {
  count,
  descending,
  entry,
  flag,
  from,
  json,
  keepTtl,
  key,
  positive,
  quiet,
  timeLeft,
  ttlMs,
  value,
} from '../../protocol/commands/fields.js';

export const multimapKinds = ['HashMultimap', 'ListMultimap', 'LinkedListMultimap'] as const;
const { read, items, write } = declarersFor(multimapKinds);
const listKinds = ['ListMultimap', 'LinkedListMultimap'] as const;
const values = z.array(value).describe('Values for one key');
const index = count.describe("A place in the key's list, from 0");
const fromEnd = flag.optional().describe('Count from the last value');
const timing = { ttlMs: ttlMs.optional(), keepTtl: keepTtl.optional() };
const valuesOrCount = z.union([values, count]);

export const multimapCommands = {
  put: write({
    summary: 'Adds a value under a key; answers whether it was added',
    cost: 'O(1)',
    fields: { key, value, ...timing },
    confinedTo: 'key',
    each: ['key', 'value'],
    result: flag,
  }),
  putAll: write({
    summary: 'Adds values under one key, entries, or all of another multimap; answers whether any was added',
    cost: 'O(entries added)',
    oneOf: [['key', 'values'], ['entries'], ['from']],
    scans: 'entries',
    fields: {
      key: key.optional(),
      values: values.optional(),
      entries: z.array(entry).optional().describe('Multimaps: [key, value] pairs'),
      from: from.optional(),
      ...timing,
    },
    confinedTo: 'key',
    result: flag,
  }),
  remove: write({
    summary: 'Removes the first such entry; answers whether there was one',
    cost: "O(1); in a list, O(the key's values)",
    fields: { key, value },
    confinedTo: 'key',
    removes: true,
    result: flag,
  }),
  removeAll: write({
    summary: 'Removes a key; answers its values',
    cost: "O(the key's values)",
    fields: { key, quiet: quiet.optional() },
    confinedTo: 'key',
    removes: true,
    result: valuesOrCount,
  }),
  replaceValues: write({
    summary: "Replaces a key's values; answers the old ones",
    cost: 'O(old and new values)',
    fields: { key, values, quiet: quiet.optional(), ...timing },
    confinedTo: 'key',
    result: valuesOrCount,
  }),
  pop: write({
    summary: "Removes values from the front or the end of a key's values; answers them in the order taken",
    cost: 'O(values taken)',
    fields: {
      key,
      count: positive.optional().describe('The most values to take; 1 by default'),
      fromEnd,
      toKey: key.optional().describe('Add what is taken to this key, with its deadlines'),
      waitMs: count.optional().describe('How long to wait for the first value; 0 by default'),
    },
    confinedTo: 'key',
    waits: true,
    removes: true,
    result: values,
  }),
  get: items({
    summary: "A key's values, in the order they were added",
    cost: "O(the key's values)",
    fields: { key, descending: descending.optional() },
    confinedTo: 'key',
    result: json,
  }),
  count: read({
    summary: 'How many values a key has',
    cost: 'O(1)',
    fields: { key },
    confinedTo: 'key',
    result: count,
  }),
  containsKey: read({
    summary: 'Whether a key has a value',
    cost: 'O(1)',
    fields: { key },
    confinedTo: 'key',
    result: flag,
  }),
  containsValue: read({
    summary: 'Whether any key holds a value',
    cost: 'O(size); O(1) with indexValues',
    fields: { value },
    result: flag,
  }),
  containsEntry: read({
    summary: 'Whether a key holds a value',
    cost: "O(1); in a list, O(the key's values)",
    fields: { key, value },
    confinedTo: 'key',
    result: flag,
  }),
  ttl: read({
    summary: 'Milliseconds until the first such entry expires, or null',
    cost: "O(1); in a list, O(the key's values)",
    fields: { key, value },
    confinedTo: 'key',
    unwatchable: true,
    result: timeLeft,
  }),
  keySet: items({
    summary: 'The distinct keys',
    cost: 'O(keys); in a LinkedListMultimap, O(size)',
    fields: {},
    result: json,
  }),
  keys: items({
    summary: 'One key for each entry',
    cost: 'O(size)',
    fields: {},
    result: json,
  }),
  values: items({
    summary: 'The value of each entry',
    cost: 'O(size)',
    fields: {},
    result: json,
  }),
  entries: items({
    summary: 'Each entry, as [key, value]',
    cost: 'O(size)',
    fields: {},
    result: entry,
    headings: ['key', 'value'],
  }),
  asMap: items({
    summary: 'Each key with its values, as [key, [value, …]]',
    cost: 'O(size)',
    fields: {},
    result: z.tuple([key, values]),
    headings: ['key', 'values'],
  }),
  keysOf: items({
    summary: 'The distinct keys that hold a value, in no set order',
    cost: 'O(size); O(answer) with indexValues',
    fields: { value },
    result: json,
  }),
  getAt: read({
    summary: "The value at a place in a key's list",
    cost: 'O(log n)',
    kinds: listKinds,
    fields: { key, index, fromEnd },
    confinedTo: 'key',
    result: json,
  }),
  removeAt: write({
    summary: "Removes the value at a place in a key's list, and answers it",
    cost: 'O(log n)',
    kinds: listKinds,
    fields: { key, index },
    confinedTo: 'key',
    removes: true,
    result: json,
  }),
  setAt: write({
    summary: "Replaces the value at a place in a key's list; answers the old one",
    cost: 'O(log n)',
    kinds: listKinds,
    fields: { key, index, value, ...timing },
    confinedTo: 'key',
    result: json,
  }),
  insertAt: write({
    summary: "Inserts a value at a place in a key's list, or at its end",
    cost: 'O(log n)',
    kinds: listKinds,
    fields: { key, index, value, ...timing },
    confinedTo: 'key',
    result: flag,
  }),
};
