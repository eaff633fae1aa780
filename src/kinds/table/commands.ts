import { z } from 'zod';
import { declarersFor } from '../../protocol/commands/declaration.js';
import {
  bounds,
  cell,
  column,
  count,
  descending,
  entry,
  flag,
  from,
  json,
  keepTtl,
  merge,
  quiet,
  row,
  timeLeft,
  ttlMs,
  value,
} from '../../protocol/commands/fields.js';

export const tableKinds = ['Table', 'TreeTable'] as const;
const { read, items, write } = declarersFor(tableKinds);
export const transposed = flag.optional().describe('Tables: run with rows and columns swapped');
const keyRange = bounds.extend({ prefix: z.string().optional() });
const listing = {
  transposed,
  range: keyRange
    .optional()
    .describe('TreeTable: bounds the first key of each item; with byValue, the value'),
  descending: descending.optional().describe('TreeTable, or with byValue: list the items in reverse'),
};
const byValue = flag.optional().describe('List the cells by value, and those that tie by key');
const timing = { ttlMs: ttlMs.optional(), keepTtl: keepTtl.optional() };
const writing = { transposed, merge: merge.optional(), ...timing };
const pairsOrCount = z.union([z.array(entry), count]);
const line = z.tuple([json, z.array(entry)]);

export const tableCommands = {
  put: write({
    summary: 'Writes a cell; answers its previous value or null',
    cost: 'O(1); in a TreeTable, O(log n)',
    fields: { row, column, value, ...writing },
    confinedTo: 'cell',
    each: ['row', 'column', 'value'],
    result: json,
  }),
  putAll: write({
    summary: 'Writes cells, or all of another table; answers whether anything changed',
    cost: 'as put, for each cell',
    oneOf: [['cells'], ['from']],
    scans: 'cells',
    fields: {
      cells: z.array(cell).optional().describe('[row, column, value] triples'),
      from: from.optional(),
      ...writing,
    },
    confinedTo: 'cell',
    result: flag,
  }),
  get: read({
    summary: "A cell's value, or null",
    cost: 'O(1)',
    fields: { row, column, transposed },
    confinedTo: 'cell',
    result: json,
  }),
  remove: write({
    summary: 'Removes a cell; answers its value or null',
    cost: 'O(1); in a TreeTable, O(log n)',
    fields: { row, column, transposed },
    confinedTo: 'cell',
    removes: true,
    result: json,
  }),
  removeRow: write({
    summary: 'Removes a row; answers its [column, value] pairs',
    cost: "O(the row's cells)",
    fields: { row, quiet: quiet.optional(), transposed },
    confinedTo: 'row',
    removes: true,
    result: pairsOrCount,
    headings: ['column', 'value'],
  }),
  replaceRow: write({
    summary: 'Makes a row hold just these [column, value] pairs; answers the old ones',
    cost: 'as put, for each old and new cell',
    fields: {
      row,
      entries: z
        .array(z.tuple([column, value], { error: 'must be [column, value]' }))
        .describe('Tables: [column, value] pairs'),
      quiet: quiet.optional(),
      transposed,
      ...timing,
    },
    confinedTo: 'row',
    result: pairsOrCount,
    headings: ['column', 'value'],
  }),
  removeColumn: write({
    summary: 'Removes a column; answers its [row, value] pairs',
    cost: "O(the column's cells)",
    fields: { column, quiet: quiet.optional(), transposed },
    confinedTo: 'column',
    removes: true,
    result: pairsOrCount,
    headings: ['row', 'value'],
  }),
  contains: read({
    summary: 'Whether a cell exists',
    cost: 'O(1)',
    fields: { row, column, transposed },
    confinedTo: 'cell',
    result: flag,
  }),
  ttl: read({
    summary: 'Milliseconds until a cell expires, or null',
    cost: 'O(1)',
    fields: { row, column, transposed },
    confinedTo: 'cell',
    unwatchable: true,
    result: timeLeft,
  }),
  containsRow: read({
    summary: 'Whether a row has a cell',
    cost: 'O(1)',
    fields: { row, transposed },
    confinedTo: 'row',
    result: flag,
  }),
  containsColumn: read({
    summary: 'Whether a column has a cell',
    cost: 'O(1)',
    fields: { column, transposed },
    confinedTo: 'column',
    result: flag,
  }),
  containsValue: read({
    summary: 'Whether any cell holds a value',
    cost: 'O(size); O(1) with indexValues',
    fields: { value, transposed },
    result: flag,
  }),
  row: items({
    summary: "A row's cells, as [column, value]",
    cost: 'O(answer); byValue sorts the row',
    fields: { row, ...listing, byValue },
    confinedTo: 'row',
    result: entry,
    headings: ['column', 'value'],
  }),
  column: items({
    summary: "A column's cells, as [row, value]",
    cost: 'O(answer); byValue sorts the column, unless the table has rankValues',
    fields: { column, ...listing, byValue },
    confinedTo: 'column',
    result: entry,
    headings: ['row', 'value'],
  }),
  rank: read({
    summary: "A cell's place, from 0, in its column listed by value; or null",
    cost: "O(the column's cells); O(log n) with rankValues",
    fields: {
      row,
      column,
      descending: descending.optional().describe('Count from the greatest value'),
      transposed,
    },
    result: count.nullable(),
  }),
  cellSet: items({
    summary: 'Each cell, row by row, as [row, column, value]',
    cost: 'O(answer)',
    fields: listing,
    result: cell,
    headings: ['row', 'column', 'value'],
  }),
  values: items({
    summary: 'The value of each cell, row by row',
    cost: 'O(answer)',
    fields: listing,
    result: json,
  }),
  rowKeySet: items({
    summary: 'The row keys',
    cost: 'O(answer)',
    fields: listing,
    result: json,
  }),
  columnKeySet: items({
    summary: 'The column keys',
    cost: 'O(answer)',
    fields: listing,
    result: json,
  }),
  rowMap: items({
    summary: 'Each row, as [row, [[column, value], …]]',
    cost: 'O(answer)',
    fields: listing,
    result: line,
    headings: ['row', 'cells'],
  }),
  columnMap: items({
    summary: 'Each column, as [column, [[row, value], …]]',
    cost: 'O(answer)',
    fields: listing,
    result: line,
    headings: ['column', 'cells'],
  }),
  firstRow: read({
    summary: 'The least row key, or null',
    cost: 'O(1)',
    kinds: ['TreeTable'],
    fields: { transposed },
    result: json,
  }),
  lastRow: read({
    summary: 'The greatest row key, or null',
    cost: 'O(1)',
    kinds: ['TreeTable'],
    fields: { transposed },
    result: json,
  }),
  floorRow: read({
    summary: 'The greatest row key at or below the given one, or null',
    cost: 'O(log n)',
    kinds: ['TreeTable'],
    fields: { row, transposed },
    result: json,
  }),
  ceilingRow: read({
    summary: 'The least row key at or above the given one, or null',
    cost: 'O(log n)',
    kinds: ['TreeTable'],
    fields: { row, transposed },
    result: json,
  }),
  lowerRow: read({
    summary: 'The greatest row key below the given one, or null',
    cost: 'O(log n)',
    kinds: ['TreeTable'],
    fields: { row, transposed },
    result: json,
  }),
  higherRow: read({
    summary: 'The least row key above the given one, or null',
    cost: 'O(log n)',
    kinds: ['TreeTable'],
    fields: { row, transposed },
    result: json,
  }),
};
