import type { FileField } from '../../kinds/family.js';
import { invalid, quote } from '../../protocol/errors.js';
import { isJsonObject, type Json, type JsonObject, parseJson } from '../../protocol/json.js';
import { blockOf, rangedItem, rangeOf } from '../ranges.js';
import { atLine, type FileReading, foldName, type ItemChunk, type ItemReader } from '../reading.js';
import { type JsonPart, JsonSplitter } from './splitter.js';

/** Reads JSON and JSON Lines. Values are never converted. */
export class JsonReader implements ItemReader {
  private readonly splitter: JsonSplitter;

  constructor(
    format: 'json' | 'jsonl',
    private readonly reading: FileReading,
  ) {
    reading.detected.format = format;
    this.splitter = new JsonSplitter(format, (reading.options.skip ?? 0) + 1, reading.limits);
  }

  push(text: string, out: ItemChunk): void {
    this.read((parts) => this.splitter.push(text, parts), out);
  }

  end(out: ItemChunk): void {
    this.read((parts) => this.splitter.end(parts), out);
  }

  private read(split: (parts: JsonPart[]) => void, out: ItemChunk): void {
    const parts: JsonPart[] = [];
    split(parts);
    for (const { text, line, isMember } of parts) {
      try {
        if (isMember) addGroup(parseJson(`{${text}}`) as JsonObject, this.reading, out.items);
        else addItem(parseJson(text), this.reading, out.items);
      } catch (error) {
        throw atLine(line, error);
      }
      while (out.lines.length < out.items.length) out.lines.push(line);
    }
  }
}

function addItem(value: Json, reading: FileReading, out: Json[]): void {
  if (reading.options.layout === 'wide') addWideRow(value, reading, out);
  else if (reading.ranged) out.push(rangeIn(value, reading));
  else out.push(fieldsIn(value, reading));
}

/** An item's fields, from an array of them or an object that names them. */
function fieldsIn(value: Json, reading: FileReading): readonly Json[] {
  const { fields } = reading;
  if (isJsonObject(value)) return fields.map((field) => value[memberFor(field, value, reading)]);
  const chosen = fields.find((field) => reading.options[field] !== undefined);
  if (chosen !== undefined) throw invalid(`${chosen}= names a member, but this item is not an object`);
  if (Array.isArray(value) && value.length === fields.length) return value;
  const advice =
    reading.detected.format === 'json'
      ? 'each line is an item, give format=jsonl'
      : 'the file is one array, give format=json';
  throw invalid(`an item must be [${fields.join(', ')}] or an object with those members; if ${advice}`);
}

function memberFor(field: FileField, object: JsonObject, { options, wide }: FileReading): string {
  const wanted = options[field] ?? field;
  if (Object.hasOwn(object, wanted)) return wanted;
  const [found, rival] = Object.keys(object).filter((name) => foldName(name) === foldName(wanted));
  if (found !== undefined && rival === undefined) return found;
  const advice = wide && field !== 'row' ? ', or give layout=wide if each member is a column' : '';
  throw invalid(`the item has no member ${quote(wanted)}; name the one to read with ${field}=${advice}`);
}

function rangeIn(value: Json, reading: FileReading): Json {
  const { options, domain } = reading;
  if (typeof value === 'string' && domain === 'ip') return blockOf(value);
  const namesEnds = options.from !== undefined || options.to !== undefined;
  if (isJsonObject(value) && !namesEnds && Object.keys(value).every((name) => /^[gl]te?$/.test(name)))
    return value;
  // An export has the range in one piece, before the other fields.
  if (Array.isArray(value) && value.length === reading.fields.length - 1 && value.length > 1) return value;
  const [from, to, ...rest] = fieldsIn(value, reading);
  const bounds = (isJsonObject(value) ? value.bounds : undefined) ?? options.bounds;
  return rangedItem(rangeOf(from, to, bounds), rest);
}

function addWideRow(value: Json, reading: FileReading, out: Json[]): void {
  if (!isJsonObject(value))
    throw invalid('with layout=wide, an item must be an object with a member for each column');
  const rowMember = memberFor('row', value, reading);
  for (const [column, cell] of Object.entries(value)) {
    if (column !== rowMember && cell !== null) out.push([value[rowMember], column, cell]);
  }
}

/** One member of `{"key": [value, …]}` or of `{"row": {"column": value}}`. */
function addGroup(member: JsonObject, { ranged, wide }: FileReading, out: Json[]): void {
  const [[name, group] = []] = Object.entries(member);
  if (name === undefined) throw invalid('a comma stands where a member should');
  if (!ranged && !wide && Array.isArray(group)) {
    for (const value of group) out.push([name, value]);
  } else if (wide && isJsonObject(group)) {
    for (const [column, value] of Object.entries(group)) out.push([name, column, value]);
  } else {
    const parts = wide ? 'an object of columns' : 'an array of values';
    const wanted = ranged ? 'ranges must come in an array' : `the member ${quote(name)} must be ${parts}`;
    throw invalid(`${wanted}; if each line is an item, give format=jsonl`);
  }
}
