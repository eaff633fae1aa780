import { caseFoldingTable } from './case-folding-table.js';

let folds: Map<string, string> | undefined;
const notAscii = /[\u0080-\uffff]/;

/** Folds by our own table, never the runtime's, so that data opens the same under any Node. */
export function foldCase(text: string): string {
  if (!notAscii.test(text)) return text.toLowerCase();
  folds ??= parseFolds();
  let folded = '';
  for (const character of text) folded += folds.get(character) ?? character;
  return folded;
}

function parseFolds(): Map<string, string> {
  const decode = (points: string): string =>
    String.fromCodePoint(...points.split('+').map((point) => Number.parseInt(point, 16)));
  const pairs = caseFoldingTable.trim().split(/\s/);
  return new Map(pairs.map((pair) => pair.split(':').map(decode) as [string, string]));
}
