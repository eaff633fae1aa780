import type { FileReadOptions } from '../../src/formats/options.js';
import { readItems } from '../../src/formats/read.js';
import type { Target } from '../../src/formats/reading.js';
import { families } from '../../src/kinds/registry.js';
import { defaultLimits } from '../../src/protocol/limits.js';

export const multimap: Target = families.multimap.file;
export const table: Target = families.table.file;
export const rangeSet = (domain: Target['domain']): Target => ({ ...families.rangeSet.file, domain });
export const rangeMap = (domain: Target['domain']): Target => ({ ...families.rangeMap.file, domain });

async function* inPieces(bytes: Buffer, size: number) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

export async function readSource(source, target, options: FileReadOptions = {}, limits = {}) {
  const { chunks, detected } = readItems(source, target, options, { ...defaultLimits, ...limits });
  const items = [];
  const lines = [];
  for await (const chunk of chunks) {
    items.push(...chunk.items);
    lines.push(...chunk.lines);
  }
  return { items, lines, detected };
}

export function read(file: string | Buffer, target, options: FileReadOptions = {}, pieceBytes = 65_536) {
  return readSource(inPieces(Buffer.from(file), pieceBytes), target, options);
}

export async function itemsOf(file: string | Buffer, target, options: FileReadOptions = {}) {
  return (await read(file, target, options)).items;
}
