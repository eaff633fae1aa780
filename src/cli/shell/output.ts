import { once } from 'node:events';
import { type Command, Option } from 'commander';
import { z } from 'zod';
import type { Declaration } from '../../protocol/commands/declaration.js';
import type { WireReply } from '../../protocol/events.js';
import { isJsonObject, type Json, stringifyJson } from '../../protocol/json.js';
import { escapeControls } from '../terminal-text.js';

const styles = ['table', 'json', 'jsonl', 'text', 'reply'] as const;
export type Style = (typeof styles)[number];

export function addOutputFlag(command: Command, offered: readonly Style[] = styles): void {
  const summary = 'How to print; table on a terminal and json otherwise by default';
  command.addOption(new Option('-o, --output <style>', summary).choices(offered));
}

export function styleOf(command: Command): Style {
  return command.getOptionValue('output') ?? (process.stdout.isTTY ? 'table' : 'json');
}

/** A reader that leaves, as `head` does, ends the program quietly. */
function exitOnOutputError(error: NodeJS.ErrnoException): void {
  if (error.code === 'EPIPE') process.exit(0);
  console.error(`manymap: cannot write the output: ${error.message}`);
  process.exit(1);
}

/** Writes to standard output at its pace. */
export async function print(text: string | Uint8Array): Promise<void> {
  if (process.stdout.listenerCount('error', exitOnOutputError) === 0)
    process.stdout.on('error', exitOnOutputError);
  const safe =
    typeof text === 'string' && process.stdout.isTTY ? text.replace(/[^\n\t]+/g, escapeControls) : text;
  if (!process.stdout.write(safe)) await once(process.stdout, 'drain');
}

export function printJson(value: unknown): Promise<void> {
  return print(`${stringifyJson(value)}\n`);
}

function plainText(value: Json): string {
  return typeof value === 'string' ? value : stringifyJson(value);
}

/** Prints a result that is not a list of items. */
export async function printResult(declared: Declaration, reply: WireReply, style: Style): Promise<void> {
  const result = reply.result ?? null;
  if (style === 'text') return print(`${plainText(result)}\n`);
  if (style !== 'table') return printJson(style === 'reply' ? reply : result);
  const { cellsOf, formatRecord } = await import('./table.js');
  const isRecord = declared.result instanceof z.ZodObject && isJsonObject(result);
  return print(isRecord ? formatRecord(result) : `${cellsOf(result, declared.headings).join('  ')}\n`);
}

/** Prints items as their pages arrive, and answers how many there were. JSON that is cut short stays unclosed. */
export async function printItems(
  { headings }: Declaration,
  pages: AsyncIterable<WireReply<readonly Json[]>> | Iterable<WireReply<readonly Json[]>>,
  style: Style,
): Promise<number> {
  const format = await pageFormat(headings, style);
  let count = 0;
  for await (const page of pages) {
    const items = page.result ?? [];
    if (style === 'reply') await printJson(page);
    else if (items.length > 0) await print(format(items, count === 0));
    count += items.length;
  }
  if (style === 'json') await print(count === 0 ? '[]\n' : ']\n');
  if (style === 'table' && count === 0) await print('(nothing)\n');
  return count;
}

async function pageFormat(
  headings: readonly string[] = [],
  style: Style,
): Promise<(items: readonly Json[], first: boolean) => string> {
  if (style === 'json') return (items, first) => (first ? '[' : ',') + stringifyJson(items).slice(1, -1);
  if (style === 'text') {
    return (items) => items.map((item) => `${[item].flat().map(plainText).join('\t')}\n`).join('');
  }
  if (style !== 'table') return (items) => items.map((item) => `${stringifyJson(item)}\n`).join('');
  // Measuring text takes a while to load, and only a table needs it.
  const { Columns, cellsOf } = await import('./table.js');
  const columns = new Columns();
  return (items, first) => {
    const top = first && headings.length > 1 ? [headings.map((name) => name.toUpperCase())] : [];
    return columns.format([...top, ...items.map((item) => cellsOf(item, headings))]);
  };
}
