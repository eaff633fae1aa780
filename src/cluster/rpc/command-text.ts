import { limitDeclarations } from '../../protocol/limits.js';

/** Deeper than any value that a limit allows, with the command around it. */
const deepest = limitDeclarations.maxDepth.most * 2;

/**
 * JSON for a command that has not been checked, such that its owner finds the same faults in it.
 * `JSON.stringify` alone would turn a number that overflowed into `null`, which is a valid value, and
 * would throw on a bigint or on very deep nesting.
 */
export function commandText(command: unknown): string {
  try {
    const text = JSON.stringify(command);
    if (!text.includes('null')) return text;
  } catch {
    // The careful way copes with whatever made it throw.
  }
  return carefulText(command, 0);
}

function carefulText(value: unknown, depth: number): string {
  if (typeof value === 'bigint') return String(value);
  if (typeof value === 'number' && !Number.isFinite(value)) return '1e999';
  if (typeof value !== 'object' || value === null) return JSON.stringify(value) ?? 'null';
  if (depth > deepest) return '[]';
  if (Array.isArray(value)) return `[${value.map((item) => carefulText(item, depth + 1)).join()}]`;
  const members = Object.entries(value)
    .filter(([, member]) => member !== undefined)
    .map(([name, member]) => `${JSON.stringify(name)}:${carefulText(member, depth + 1)}`);
  return `{${members.join()}}`;
}
