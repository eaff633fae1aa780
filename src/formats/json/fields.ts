import type { FileField } from '../../kinds/family.js';
import { invalid, quote } from '../../protocol/errors.js';
import { isJsonObject, type Json, type JsonObject } from '../../protocol/json.js';
import { compilePointer, pointerPattern } from '../../protocol/pointer.js';
import { type FileReading, foldName } from '../reading.js';
import { listCells } from '../rows/row.js';

/** The member of this name, in any letter case if only one fits. */
export function memberNamed(wanted: string, object: JsonObject): string | undefined {
  if (Object.hasOwn(object, wanted)) return wanted;
  const [found, rival] = Object.keys(object).filter((name) => foldName(name) === foldName(wanted));
  return rival === undefined ? found : undefined;
}

/** The part of an item that a field's option chooses: a member by its name, an element by its place, or a path. */
export function fieldIn(field: FileField, item: Json, { options, wide }: FileReading): Json {
  const wanted = options[field] ?? field;
  const member = isJsonObject(item) ? memberNamed(wanted, item) : undefined;
  if (member !== undefined) return (item as JsonObject)[member];
  let part: Json | undefined;
  if (pointerPattern.test(wanted)) part = compilePointer(wanted)(item);
  else if (Array.isArray(item) && /^[1-9]\d*$/.test(wanted)) part = item[Number(wanted) - 1];
  if (part !== undefined) return part;
  if (Array.isArray(item)) {
    throw invalid(
      `${field}= is ${quote(wanted)}, but this item is an array; give a place from 1 to ${item.length}`,
    );
  }
  if (!isJsonObject(item)) throw invalid(`${field}= names a member, but this item is not an object`);
  const advice = wide && field !== 'row' ? ', or give layout=wide if each member is a column' : '';
  const members = listCells({ cells: Object.keys(item) }) || 'none';
  throw invalid(
    `the item has no member ${quote(wanted)} (it has ${members}); name the one to read with ${field}=${advice}`,
  );
}

/** An item's fields, from an array of them or an object that names them. */
export function fieldsIn(item: Json, fields: readonly FileField[], reading: FileReading): readonly Json[] {
  const { options, detected } = reading;
  if (isJsonObject(item)) return fields.map((field) => fieldIn(field, item, reading));
  if (fields.some((field) => options[field] !== undefined)) {
    // As among columns, the fields that were not chosen take the first places that are left.
    const free = fields
      .map((_, at) => at)
      .filter((at) => !fields.some((field) => options[field] === `${at + 1}`));
    const parts = fields.map((field) => options[field] && [fieldIn(field, item, reading)]);
    const all = parts.map((part) => (part ? part[0] : (item as Json[])[free.shift() as number]));
    if (!all.includes(undefined as never)) return all;
  } else if (Array.isArray(item) && item.length === fields.length) {
    return item;
  }
  const advice =
    detected.format === 'json'
      ? 'each line is an item, give format=jsonl'
      : 'the file is one array, give format=json';
  const choice =
    Array.isArray(item) && item.length > fields.length ? `, or choose places with ${fields[0]}=` : '';
  throw invalid(
    `an item must be [${fields.join(', ')}] or an object with those members; if ${advice}${choice}`,
  );
}
