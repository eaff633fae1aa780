import { z } from 'zod';
import { declarersFor } from '../../protocol/commands/declaration.js';
import {
  bounds,
  coalesce,
  descending,
  flag,
  from,
  json,
  keepTtl,
  merge,
  point,
  range,
  timeLeft,
  ttlMs,
  value,
} from '../../protocol/commands/fields.js';

export const rangeMapKinds = ['RangeMap'] as const;
const { read, items, write } = declarersFor(rangeMapKinds);
const entry = z.tuple([bounds, json]);
const writing = {
  merge: merge.optional().describe('What happens where the range meets entries; "replace" by default'),
  coalesce: coalesce.optional(),
  ttlMs: ttlMs.optional(),
  keepTtl: keepTtl.optional(),
};
const listing = { range: range.optional(), descending: descending.optional() };

export const rangeMapCommands = {
  put: write({
    summary: 'Maps a range to a value; answers whether the entries changed',
    cost: 'O(log n) for each entry that it meets',
    fields: { range, value, ...writing },
    result: flag,
  }),
  putAll: write({
    summary: 'Puts entries in turn, or all of another range map; answers whether any put changed the entries',
    cost: 'as put, for each entry',
    oneOf: [['entries'], ['from']],
    fields: {
      entries: z
        .array(z.tuple([range, value], { error: 'must be [range, value]' }))
        .optional()
        .describe('Range maps: [range, value] pairs'),
      from: from.optional(),
      ...writing,
    },
    result: flag,
  }),
  remove: write({
    summary: 'Takes a range out, cutting back the entries that it meets; answers whether they changed',
    cost: 'O(log n) for each entry that it meets',
    fields: { range },
    removes: true,
    result: flag,
  }),
  get: read({
    summary: 'The value at a point, or null',
    cost: 'O(log n)',
    fields: { key: point },
    result: json,
  }),
  getEntry: read({
    summary: 'The entry that holds a point, as [range, value], or null',
    cost: 'O(log n)',
    fields: { key: point },
    result: entry.nullable(),
    headings: ['range', 'value'],
  }),
  ttl: read({
    summary: 'Milliseconds until the entry at a point expires, or null',
    cost: 'O(log n)',
    fields: { key: point },
    unwatchable: true,
    result: timeLeft,
  }),
  intersects: read({
    summary: 'Whether any entry shares a point with the range',
    cost: 'O(log n)',
    fields: { range },
    result: flag,
  }),
  span: read({
    summary: 'The smallest range around all entries, or null when empty',
    cost: 'O(log n)',
    fields: {},
    result: bounds.nullable(),
    headings: ['range'],
  }),
  entries: items({
    summary: 'The entries in order, as [range, value], clipped to a range',
    cost: 'O(log n + answer)',
    fields: listing,
    result: entry,
    headings: ['range', 'value'],
  }),
  complement: items({
    summary: 'The gaps between the entries, clipped to a range',
    cost: 'O(log n + the entries in the range)',
    fields: listing,
    result: bounds,
    headings: ['range'],
  }),
};
