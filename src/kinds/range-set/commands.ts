import { z } from 'zod';
import { declarersFor } from '../../protocol/commands/declaration.js';
import { bounds, descending, flag, from, point, range } from '../../protocol/commands/fields.js';

export const rangeSetKinds = ['RangeSet'] as const;
const { read, items, write } = declarersFor(rangeSetKinds);
const many = {
  ranges: z.array(range).optional().describe('Several ranges, in any order'),
  from: from.optional(),
};
const oneOf = [['ranges'], ['from']];

export const rangeSetCommands = {
  add: write({
    summary: 'Adds a range, merged with those it touches; answers whether anything changed',
    cost: 'O(log n) for each range given, merged or removed',
    fields: { range },
    result: flag,
  }),
  remove: write({
    summary: 'Takes a range out; answers whether anything changed',
    cost: 'O(log n) for each range given, merged or removed',
    fields: { range },
    removes: true,
    result: flag,
  }),
  addAll: write({
    summary: 'Union with ranges or another range set; answers whether anything changed',
    cost: 'O(log n) for each range given, merged or removed',
    oneOf,
    fields: many,
    result: flag,
  }),
  removeAll: write({
    summary: 'Difference with ranges or another range set; answers whether anything changed',
    cost: 'O(log n) for each range given, merged or removed',
    oneOf,
    fields: many,
    removes: true,
    result: flag,
  }),
  retainAll: write({
    summary: 'Intersection with ranges or another range set; answers whether anything changed',
    cost: 'O(log n) for each range given, merged or removed',
    oneOf,
    fields: many,
    removes: true,
    result: flag,
  }),
  contains: read({
    summary: 'Whether a range holds the value',
    cost: 'O(log n)',
    fields: { value: point },
    result: flag,
  }),
  rangeContaining: read({
    summary: 'The range that holds the value, or null',
    cost: 'O(log n)',
    fields: { value: point },
    result: bounds.nullable(),
    headings: ['range'],
  }),
  encloses: read({
    summary: 'Whether one range of the set holds all of the given one',
    cost: 'O(log n)',
    fields: { range },
    result: flag,
  }),
  intersects: read({
    summary: 'Whether the set shares a value with the range',
    cost: 'O(log n)',
    fields: { range },
    result: flag,
  }),
  enclosesAll: read({
    summary: 'Whether the set encloses each of the ranges, or all of another range set',
    cost: 'O(log n) for each range',
    oneOf,
    fields: many,
    result: flag,
  }),
  span: read({
    summary: 'The smallest range around all, or null when empty',
    cost: 'O(1)',
    fields: {},
    result: bounds.nullable(),
    headings: ['range'],
  }),
  asRanges: items({
    summary: 'The ranges, in order',
    cost: 'O(size)',
    fields: { descending: descending.optional() },
    result: bounds,
    headings: ['range'],
  }),
  subRangeSet: items({
    summary: 'The set clipped to a range',
    cost: 'O(log n + answer)',
    fields: { range, descending: descending.optional() },
    result: bounds,
    headings: ['range'],
  }),
  complement: items({
    summary: 'The gaps, clipped to a range',
    cost: 'O(log n + answer)',
    fields: { range: range.optional(), descending: descending.optional() },
    result: bounds,
    headings: ['range'],
  }),
};
