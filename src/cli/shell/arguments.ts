import { readFileSync } from 'node:fs';
import { z } from 'zod';
import { rangeOf } from '../../formats/ranges/bounds.js';
import { type Mark, marks, range, requiredPart } from '../../protocol/commands/fields.js';
import { invalid, ManymapError, messageOf, quote } from '../../protocol/errors.js';
import { type Json, parseJson, parseJsonBytes } from '../../protocol/json.js';
import type { DomainName } from '../../protocol/options.js';

/** What decides whether a word is a string or JSON. */
export interface WordRules {
  readonly jsonKeys?: boolean;
  readonly stringValues?: boolean;
  /** A range then bounds values. */
  readonly byValue?: boolean;
  /** Set for a structure that has a domain, which decides for its points and ranges. */
  readonly domain?: DomainName;
}

export const spellingHelp = `How words are read:
  key, row, column  a string; with --json-keys, JSON
  value             JSON if it is valid (90, true, '{"a":1}'), else a string
  range             an interval such as '[1,5)' or '(,0]', or JSON
  other JSON        JSON, @file, or @- for standard input`;

export const valueFields = ['value', 'values'];

export function markOf(declared: z.core.$ZodType): Mark | undefined {
  return marks.get(requiredPart(declared))?.mark;
}

/** Whether a field holds points or ranges, which cannot be read without the structure's domain. */
export function needsDomain(declared: z.core.$ZodType): boolean {
  const schema = requiredPart(declared);
  return schema instanceof z.ZodArray
    ? needsDomain(schema.element)
    : markOf(schema) === 'point' || schema === range;
}

/** Reads the whole of a field from one word. */
export function readField(name: string, declared: z.core.$ZodType, word: string, spelling: WordRules): Json {
  const schema = requiredPart(declared);
  if (schema instanceof z.ZodString || schema instanceof z.ZodEnum) return word;
  if (schema instanceof z.ZodNumber) {
    if (!/^-?\d+$/.test(word)) throw invalid(`${name} must be a whole number, not ${quote(word)}`);
    return Number(word);
  }
  if (schema instanceof z.ZodArray) return readJson(name, word);
  if (name === 'view' && /^\w+$/.test(word)) return { op: word };
  return readElement(name, schema, word, spelling);
}

/** Reads one element of a list, or a field that is not a list. */
export function readElement(name: string, schema: z.core.$ZodType, word: string, spelling: WordRules): Json {
  if (markOf(schema) === 'key') return readKey(name, word, spelling);
  if (markOf(schema) === 'point') return readEndpoint(word, spelling);
  if (valueFields.includes(name)) return readValue(word, spelling);
  if (name === 'range' || name === 'ranges') return readRange(word, spelling);
  return /^\w+$/.test(word) ? word : readJson(name, word);
}

function readKey(name: string, word: string, { jsonKeys }: WordRules): Json {
  return jsonKeys ? parsed(name, word) : word;
}

/** A word that opens like JSON but is not valid is more likely a slip in quoting than a string. */
const meantAsJson = /^[[{"]|^(?:true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)$/;

function readValue(word: string, { stringValues }: WordRules): Json {
  if (stringValues) return word;
  return meantAsJson.test(word) ? parsed('value', word, '; if it is a string, give --string-values') : word;
}

function readEndpoint(word: string, spelling: WordRules): Json {
  if (spelling.byValue) return readValue(word, spelling);
  if (spelling.domain === undefined) return readKey('range', word, spelling);
  return spelling.domain === 'number' || spelling.domain === 'integer' ? readValue(word, {}) : word;
}

function readRange(word: string, spelling: WordRules): Json {
  if (/^[{@]/.test(word)) return readJson('range', word);
  const [, opening, from, to, closing] = /^([[(])([^,]*),([^,]*)([\])])$/.exec(word) ?? [];
  if (opening === undefined) {
    if (spelling.domain === 'ip') return word;
    throw invalid(`range must be like '[1,5)' or '{"gte":1,"lt":5}', not ${quote(word)}`);
  }
  const endOf = (end: string): Json => (end.trim() === '' ? null : readEndpoint(end.trim(), spelling));
  return rangeOf(endOf(from), endOf(to), opening + closing);
}

function readJson(name: string, word: string): Json {
  if (!word.startsWith('@')) return parsed(name, word);
  try {
    return finite(parseJsonBytes(readFileSync(word === '@-' ? 0 : word.slice(1))));
  } catch (error) {
    throw invalid(`cannot read ${name} from ${quote(word)}: ${messageOf(error)}`);
  }
}

function parsed(name: string, word: string, advice = ''): Json {
  try {
    return finite(parseJson(word));
  } catch (error) {
    throw new ManymapError('invalid_json', `${name} ${quote(word)}: ${messageOf(error)}${advice}`);
  }
}

/** An overflow would be sent on as null. */
function finite(json: Json): Json {
  const pending = [json];
  for (let part = pending.pop(); part !== undefined; part = pending.pop()) {
    if (typeof part === 'object' && part !== null)
      for (const member of Object.values(part)) pending.push(member);
    else if (typeof part === 'number' && !Number.isFinite(part))
      throw invalid('a number is too large to keep');
  }
  return json;
}
