import { z } from 'zod';
import { kind, options } from '../kinds/registry.js';
import * as field from '../protocol/commands/fields.js';
import { pointerPattern } from '../protocol/pointer.js';

/** The formats that are text. */
export const formats = ['csv', 'tsv', 'json', 'jsonl'] as const;
export type Format = (typeof formats)[number];

export const fileFormats = [...formats, 'xlsx'] as const;
export type FileFormat = (typeof fileFormats)[number];

export const mediaTypes: Readonly<Record<FileFormat | 'gzip', string>> = {
  csv: 'text/csv',
  tsv: 'text/tab-separated-values',
  json: 'application/json',
  jsonl: 'application/x-ndjson',
  xlsx: 'application/vnd.openxmlformats-officedocument.spreadsheetml.sheet',
  gzip: 'application/gzip',
};

const otherNames = new Map<string, FileFormat>([
  ...fileFormats.map((format) => [format, format] as const),
  ['ndjson', 'jsonl'],
  ['tab', 'tsv'],
]);

/** A file's extension in small letters, without the `.gz` that may follow it. */
export function extensionOf(path: string): string {
  return /\.(\w+)$/.exec(path.replace(/\.gz$/i, ''))?.[1].toLowerCase() ?? '';
}

/** The format that a file's extension stands for, if any. */
export function formatOfPath(path: string): FileFormat | undefined {
  return otherNames.get(extensionOf(path));
}

/** Which ends of a range belong to it, in interval notation. */
export const brackets = ['[]', '[)', '(]', '()'] as const;

const format = z.enum(fileFormats);
const layout = z
  .enum(['long', 'wide'])
  .describe('Tables: a cell to a line, or a row to a line with the column names in the header');

function columnOf(what: string): z.ZodString {
  return z.string().min(1).max(1024).describe(`The column that holds ${what}: its name, or its place from 1`);
}

/** How to read a file. Whatever is left out is detected. */
export const readOptions = z
  .strictObject({
    format: format.describe("The file's format; detected by default"),
    encoding: z.string().max(64).describe('The text encoding, when the file has no byte-order mark'),
    skip: z.int().nonnegative().describe('Lines to pass over at the start'),
    layout,
    key: columnOf('keys'),
    row: columnOf('row keys'),
    column: columnOf('column keys'),
    value: columnOf('values'),
    from: columnOf('lower ends'),
    to: columnOf('upper ends'),
    bounds: z.enum(brackets).describe('Whether from and to belong to their range; [] (both do) by default'),
    masks: z.boolean().describe('Addresses: whether the second column holds netmasks, and not upper ends'),
    wholeDays: z
      .boolean()
      .describe('Instants: whether a date as an inclusive upper end covers all of that day'),
    dates: z.enum(['dmy', 'mdy']).describe('How to read a date such as 01/02/2026'),
    utcOffset: z
      .string()
      .regex(/^(?:Z|[+-]\d\d:\d\d)$/, 'must be Z or an offset such as -05:00 (in a URL, write + as %2B)')
      .describe('The offset of times that have none: Z, or like -05:00'),
    path: z
      .string()
      .max(4096)
      .regex(pointerPattern, 'must be a JSON Pointer, such as /data/items')
      .describe('JSON: where the list of items is, such as /data/items'),
    sheet: z.string().min(1).max(255).describe('Workbooks: the name of the sheet; the first by default'),
    delimiter: z
      .string()
      .regex(/^(?:tab|space|[^"\r\n])$/, 'must be one character, "tab" or "space"')
      .describe('The character between cells, "tab", or "space" for any run of spaces and tabs'),
    quotes: z.boolean().describe('Whether double quotes enclose cells; true by default'),
    comments: z.boolean().describe('Whether lines that start with # are comments'),
    header: z.boolean().describe('Whether the file has a header row'),
    types: z
      .string()
      .max(65_536)
      .describe('Convert cells: auto, number, boolean, json or string, or a list like value:number'),
    decimal: z.enum(['point', 'comma']).describe('The decimal mark; the other one may group thousands'),
  })
  .partial();
export type FileReadOptions = z.infer<typeof readOptions>;

/** How to read a file, and what to do with its items. */
export const importOptions = z
  .strictObject({
    kind: kind.describe('Create the structure with this kind if it does not exist'),
    options: options.describe('The options to create it with'),
    dryRun: field.flag.describe('Answer what the import would do, and store nothing'),
    replace: field.flag.describe('Remove what the structure holds, in the same commit'),
    merge: field.merge,
    transposed: field.flag.describe('Tables: swap the rows and columns of the file'),
    ttlMs: field.ttlMs,
    keepTtl: field.keepTtl,
    coalesce: field.coalesce,
    ...readOptions.shape,
    ...field.writeFields,
  })
  .partial();
export type ImportOptions = z.infer<typeof importOptions>;

export const exportOptions = z
  .strictObject({
    format: format.describe("The file's format; jsonl by default"),
    layout,
    bom: z.boolean().describe('Start with a byte-order mark, which Excel needs to recognise UTF-8'),
    gzip: z.boolean().describe('Pack the file with gzip'),
  })
  .partial();
export type ExportOptions = z.infer<typeof exportOptions>;
