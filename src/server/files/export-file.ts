import { pipeline, Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { createGzip } from 'node:zlib';
import type { Session } from '../../engine/backend.js';
import type { ExportOptions, FileFormat } from '../../formats/options.js';
import { longLines, type Pages, wideLines, writeItems, writeWide } from '../../formats/write.js';
import type { FileShape } from '../../kinds/family.js';
import { families, familyOf } from '../../kinds/registry.js';
import { lengthOf } from '../../protocol/bytes.js';
import { parseCanonical } from '../../protocol/canonical.js';
import { invalid, ManymapError } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import type { Success } from '../../protocol/reply.js';
import { ask, describe } from './ask.js';

/** Pages are sized to be parsed and written within a few milliseconds. */
const pageBytes = 64 * 1024;
const mostPageItems = 2000;
const wideAttempts = 5;

/** A file's contents. Each piece is made when it is asked for. */
type Body = AsyncIterable<string | Uint8Array>;

interface ExportedFile {
  readonly revision: number | undefined;
  readonly body: Body;
}

/** A structure as a file, at one revision. */
export async function exportFile(
  session: Session,
  name: string,
  { format = 'jsonl', layout, bom, gzip }: ExportOptions,
  limits: Limits,
): Promise<ExportedFile> {
  if (bom && format !== 'csv' && format !== 'tsv') throw invalid('bom=true needs format=csv or format=tsv');
  const { kind, size } = await describe(session, name);
  const { file } = families[familyOf(kind)];
  if (layout !== undefined && !file.wide) throw invalid('layout= applies only to tables');
  const { revision, body } =
    layout === 'wide'
      ? await wideFile(session, name, file, format, limits)
      : await longFile(session, name, file, format, size);
  const marked = bom ? withByteOrderMark(body) : body;
  return { revision, body: gzip ? gzipped(marked) : marked };
}

async function longFile(
  session: Session,
  name: string,
  file: FileShape,
  format: FileFormat,
  size: number,
): Promise<ExportedFile> {
  const { revision, pages } = await startRead(session, file.view, name);
  if (format !== 'xlsx') return { revision, body: writeItems(pages, file, format) };
  const { checkRowCount, writeWorkbook } = await import('../../formats/workbook/writer.js');
  checkRowCount(size + 1);
  return { revision, body: writeWorkbook(longLines(pages, file), name) };
}

async function wideFile(
  session: Session,
  name: string,
  file: FileShape,
  format: FileFormat,
  limits: Limits,
): Promise<ExportedFile> {
  if (format === 'json' || format === 'jsonl' || !file.wide) {
    throw invalid('layout=wide needs format=csv, format=tsv or format=xlsx');
  }
  // Two short reads sent together see the same revision, unless the session had to wait between them.
  for (let attempt = 0; attempt < wideAttempts; attempt++) {
    const [columns, cells] = await Promise.all([
      startRead(session, file.wide.columns, name),
      startRead(session, file.view, name),
    ]);
    if (columns.revision !== cells.revision) continue;
    const { revision, pages } = cells;
    const names = await gather(columns.pages, limits);
    if (format !== 'xlsx') return { revision, body: writeWide(pages, names, format) };
    const { writeWorkbook } = await import('../../formats/workbook/writer.js');
    return { revision, body: writeWorkbook(wideLines(pages, names), name) };
  }
  throw new ManymapError('overloaded', 'the table changes too fast for layout=wide; export a copy of it');
}

async function* withByteOrderMark(text: Body): Body {
  yield '\ufeff';
  yield* text;
}

async function* gzipped(body: Body): Body {
  // A failure of either stream destroys the second, and so reaches its reader.
  yield* pipeline(Readable.from(body, { objectMode: false }), createGzip(), () => {});
}

async function startRead(
  session: Session,
  op: string,
  name: string,
): Promise<{ revision?: number; pages: Pages }> {
  const first = await ask(session, { op, name, limit: 1 });
  async function* pagesFrom(reply: Success): Pages {
    for (let page = reply; ; await nextTurn()) {
      const items = parseCanonical(page.result) as Json[];
      yield items;
      if (page.cursor === undefined) return;
      const fitting = Math.ceil((items.length * pageBytes) / lengthOf(page.result));
      const limit = Math.max(1, Math.min(fitting, items.length * 4, mostPageItems));
      page = await ask(session, { op, name, limit, cursor: page.cursor });
    }
  }
  return { revision: first.revision, pages: pagesFrom(first) };
}

async function gather(pages: Pages, limits: Limits): Promise<Json[]> {
  const columns: Json[] = [];
  for await (const page of pages) {
    columns.push(...page);
    if (columns.length >= limits.maxFileColumns)
      throw pastLimit('the table', 'maxFileColumns', limits, 'give layout=long');
  }
  return columns;
}
