import { posix } from 'node:path';
import { invalid } from '../../protocol/errors.js';
import type { Archive } from './archive.js';
import { type NumberStyle, numberStyleOf, plainNumber, unescapeText } from './cell-text.js';

export interface Sheet {
  readonly name: string;
  readonly path: string;
  readonly isHidden: boolean;
}

/** What the cells of every sheet refer to. */
export interface Shared {
  readonly strings: readonly string[];
  styleAt(index: number): NumberStyle;
}

export interface WorkbookContents {
  readonly sheets: readonly Sheet[];
  readShared(): Promise<Shared>;
}

interface Link {
  readonly id: string | undefined;
  /** The last word of its type, such as `worksheet`. */
  readonly type: string;
  readonly path: string;
}

/** Gathers the runs of a text, without the hints on how to pronounce it. */
export class RichText {
  private text = '';
  private isInRun = false;
  private isInHint = false;

  get length(): number {
    return this.text.length;
  }

  mark(name: string, opens: boolean): void {
    if (name === 't') this.isInRun = opens;
    else if (name === 'rPh') this.isInHint = opens;
  }

  add(text: string): void {
    if (this.isInRun && !this.isInHint) this.text += text;
  }

  take(): string {
    const { text } = this;
    this.text = '';
    return unescapeText(text);
  }
}

export async function contentsOf(archive: Archive): Promise<WorkbookContents> {
  const main = (await linksOf(archive, '')).find(({ type }) => type === 'officeDocument')?.path;
  const links = main?.endsWith('.xml') ? await linksOf(archive, main) : [];
  const paths = new Map(links.filter(({ type }) => type === 'worksheet').map(({ id, path }) => [id, path]));
  if (main === undefined || paths.size === 0) {
    throw invalid(
      'the file is a zip archive, but not an .xlsx workbook; save the sheet as CSV or .xlsx, or unpack it',
    );
  }
  const sheets: Sheet[] = [];
  let startsIn1904 = false;
  await archive.keep(main, {
    open(name, attribute) {
      if (name === 'workbookPr') startsIn1904 ||= /^(?:1|true)$/.test(attribute('date1904') ?? '');
      const path = name === 'sheet' ? paths.get(attribute('id')) : undefined;
      if (path === undefined) return;
      const isHidden = /hidden/i.test(attribute('state') ?? '');
      sheets.push({ name: unescapeText(attribute('name') ?? ''), path, isHidden });
    },
  });
  const pathOf = (wanted: string): string | undefined =>
    links.find(({ type, path }) => type === wanted && archive.has(path))?.path;
  return {
    sheets,
    readShared: async () => ({
      strings: await stringsOf(archive, pathOf('sharedStrings')),
      styleAt: await stylesOf(archive, pathOf('styles'), startsIn1904),
    }),
  };
}

async function linksOf(archive: Archive, part: string): Promise<Link[]> {
  const folder = posix.dirname(part);
  const path = posix.join(folder, '_rels', `${posix.basename(part)}.rels`);
  const links: Link[] = [];
  if (!archive.has(path)) return links;
  await archive.keep(path, {
    open(name, attribute) {
      const target = name === 'Relationship' ? attribute('Target') : undefined;
      if (target === undefined) return;
      const type = posix.basename(attribute('Type') ?? '');
      links.push({ id: attribute('Id'), type, path: posix.resolve('/', folder, target).slice(1) });
    },
  });
  return links;
}

async function stringsOf(archive: Archive, path: string | undefined): Promise<string[]> {
  const strings: string[] = [];
  const rich = new RichText();
  if (path === undefined) return strings;
  await archive.keep(path, {
    open: (name) => rich.mark(name, true),
    text: (text) => rich.add(text),
    close: (name) => (name === 'si' ? strings.push(rich.take()) : rich.mark(name, false)),
  });
  return strings;
}

async function stylesOf(
  archive: Archive,
  path: string | undefined,
  startsIn1904: boolean,
): Promise<Shared['styleAt']> {
  const patterns = new Map<number, string | undefined>();
  const ids: number[] = [];
  let list = '';
  if (path === undefined) return () => plainNumber;
  await archive.keep(path, {
    open(name, attribute) {
      const id = (): number => Number(attribute('numFmtId') ?? 0);
      if (name === 'numFmts' || name === 'cellXfs') list = name;
      else if (name === 'numFmt' && list === 'numFmts') patterns.set(id(), attribute('formatCode'));
      else if (name === 'xf' && list === 'cellXfs') ids.push(id());
    },
    close(name) {
      if (name === list) list = '';
    },
  });
  const styles = new Map<number, NumberStyle>();
  return (index) => {
    const id = ids[index] ?? 0;
    const style = styles.get(id) ?? numberStyleOf(id, patterns.get(id), startsIn1904);
    styles.set(id, style);
    return style;
  };
}
