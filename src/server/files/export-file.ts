import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Session } from '../../engine/backend.js';
import type { Format } from '../../formats/options.js';
import { type Pages, writeItems, writeWide } from '../../formats/write.js';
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

export interface ExportedFile {
  readonly revision: number | undefined;
  /** Each piece is made when it is asked for. */
  readonly text: AsyncGenerator<string>;
}

/** A structure as a file, at one revision. */
export async function exportFile(
  session: Session,
  name: string,
  format: Format,
  layout: 'long' | 'wide' | undefined,
  limits: Limits,
): Promise<ExportedFile> {
  const { file } = families[familyOf((await describe(session, name)).kind)];
  if (layout !== undefined && !file.wide) throw invalid('layout= applies only to tables');
  if (layout !== 'wide' || !file.wide) {
    const { revision, pages } = await startRead(session, file.view, name);
    return { revision, text: writeItems(pages, file, format) };
  }
  if (format !== 'csv' && format !== 'tsv') throw invalid('layout=wide needs format=csv or format=tsv');
  // Two short reads sent together see the same revision, unless the session had to wait between them.
  for (let attempt = 0; attempt < wideAttempts; attempt++) {
    const [columns, cells] = await Promise.all([
      startRead(session, file.wide.columns, name),
      startRead(session, file.view, name),
    ]);
    if (columns.revision !== cells.revision) continue;
    return {
      revision: cells.revision,
      text: writeWide(cells.pages, await gather(columns.pages, limits), format),
    };
  }
  throw new ManymapError('overloaded', 'the table changes too fast for layout=wide; export a copy of it');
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
