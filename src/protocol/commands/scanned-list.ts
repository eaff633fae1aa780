import { isUtf8 } from 'node:buffer';
import { textOf } from '../bytes.js';
import { isJsonObject, type Json, parseJson, parseJsonBytes } from '../json.js';
import { type ScannedList, Scanner } from './scanner.js';

const leastBytes = 2048;
const listStart = /^\s*\{[^[{]*"(\w+)"\s*:\s*$/;
const scanned = Symbol('scanned');

/**
 * Parses a request. If it is one command with a long list in one of `fields`, that list is only scanned, and is parsed
 * if anybody reads the field. A bulk write can take `scannedListOf` instead, which is several times as fast.
 */
export function parseWithList(bytes: Buffer, fields: ReadonlySet<string>): Json {
  const start = bytes.length < leastBytes ? -1 : bytes.subarray(0, 1024).indexOf('[');
  const field = start < 0 ? undefined : listStart.exec(bytes.toString('latin1', 0, start))?.[1];
  const command =
    field !== undefined && fields.has(field) && isUtf8(bytes) ? scan(bytes, field, start) : undefined;
  return command ?? parseJsonBytes(bytes);
}

export function scannedListOf(command: object): ScannedList | undefined {
  return (command as { [scanned]?: ScannedList })[scanned];
}

/** The command with one tuple of zeros in place of its list, which is enough to check its shape. */
export function withSample(command: object, { field, parts }: ScannedList): object {
  const valueAt = (name: string): unknown =>
    name === field ? [new Array(parts).fill(0)] : Reflect.get(command, name);
  return Object.fromEntries(Object.keys(command).map((name) => [name, valueAt(name)]));
}

function scan(bytes: Buffer, field: string, start: number): Json | undefined {
  try {
    const scanner = new Scanner(bytes, start);
    const list = scanner.list(field);
    // The mark shows that the list is this member's value, and that no later member of that name replaces it.
    const mark = `${Math.random()}${Math.random()}`;
    const command = parseJson(
      `${bytes.toString('utf8', 0, start)}"${mark}"${bytes.toString('utf8', scanner.at)}`,
    );
    if (!isJsonObject(command) || command[field] !== mark) return undefined;
    let parsed: Json | undefined;
    const get = (): Json => {
      parsed ??= parseJson(textOf(list.json));
      return parsed;
    };
    return Object.defineProperties(command, { [field]: { get }, [scanned]: { value: list } });
  } catch {
    return undefined;
  }
}
