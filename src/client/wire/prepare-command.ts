import { invalid } from '../../protocol/errors.js';
import { limitDeclarations } from '../../protocol/limits.js';
import type { CallOptions, OutgoingCommand } from '../types.js';

/** No server takes deeper values, with the levels that a batch adds around them. A cycle ends here too. */
const deepest = limitDeclarations.maxDepth.most + 8;

/** The fields that hold users' values. Any other field that is undefined is simply absent. */
const valueFields = new Set(['key', 'value', 'row', 'column']);

/** Weight is a cheap estimate of size, in characters. No unit of it takes more bytes of JSON than this. */
export const mostBytesPerWeight = 6;
const fieldWeight = 5;
const numberWeight = 5;

/** The weight of what has been copied so far. */
type WeightTally = { weight: number };

/**
 * Adds the options to a command, and swaps each object in it for a checked copy, so that what is sent
 * later is what the caller passed now. Returns the command's weight. Throws `invalid_argument` for what
 * `JSON.stringify` would turn into `null` or `{}`.
 */
export function prepareCommand(command: OutgoingCommand, options?: CallOptions): number {
  if (options !== undefined) addOptions(command, options);
  const tally: WeightTally = { weight: 0 };
  for (const field in command) {
    const value = command[field];
    tally.weight += field.length + fieldWeight;
    if (typeof value === 'string') tally.weight += value.length;
    else if (value !== undefined || valueFields.has(field)) command[field] = copyOf(value, field, 0, tally);
  }
  return tally.weight;
}

function addOptions(command: OutgoingCommand, options: CallOptions): void {
  for (const [field, value] of Object.entries(options)) {
    if (field !== 'signal' && field !== 'timeoutMs' && !(field in command)) command[field] = value;
  }
}

function copyOf(value: unknown, field: string, depth: number, tally: WeightTally): unknown {
  if (typeof value === 'string') {
    tally.weight += value.length + 1;
    return value;
  }
  if (typeof value === 'object' && value !== null) return copyOfObject(value, field, depth, tally);
  tally.weight += typeof value === 'bigint' ? String(value).length : numberWeight;
  if (value === null || typeof value === 'boolean' || typeof value === 'bigint' || Number.isFinite(value)) {
    return value;
  }
  throw notJson(field, value === undefined || typeof value === 'number' ? `${value}` : `a ${typeof value}`);
}

function copyOfObject(value: object, field: string, depth: number, tally: WeightTally): unknown {
  if (depth > deepest) throw notJson(field, `a cycle, or more than ${deepest} levels`);
  tally.weight++;
  if (Array.isArray(value)) {
    const items = new Array(value.length);
    for (let at = 0; at < value.length; at++) items[at] = copyOf(value[at], field, depth + 1, tally);
    return items;
  }
  if (value instanceof Date && Number.isNaN(value.getTime())) throw notJson(field, 'an invalid Date');
  if ('toJSON' in value && typeof value.toJSON === 'function')
    return copyOf(value.toJSON(), field, depth + 1, tally);
  const tag = Object.prototype.toString.call(value);
  if (tag !== '[object Object]') throw notJson(field, `a value of type ${tag.slice(8, -1)}`);
  // Spreading makes even `__proto__` an own member, so assigning it only replaces that member.
  const members: Record<string, unknown> = { ...value };
  for (const name of Object.keys(members)) {
    tally.weight += name.length + 1;
    if (members[name] !== undefined) members[name] = copyOf(members[name], field, depth + 1, tally);
  }
  return members;
}

function notJson(field: string, what: string): Error {
  return invalid(`${field} holds ${what}, which JSON cannot carry`);
}
