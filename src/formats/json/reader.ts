import { invalid, ManymapError, quote } from '../../protocol/errors.js';
import { isJsonObject, type Json, type JsonObject, parseJson } from '../../protocol/json.js';
import { compilePointer } from '../../protocol/pointer.js';
import { atLine, type FileReading, type ItemChunk, type ItemReader, note, noteUnused } from '../reading.js';
import { fieldIn, fieldsIn, memberNamed } from './fields.js';
import { RangeItems } from './range-items.js';
import { type JsonPart, JsonSplitter } from './splitter.js';
import { listsIn, pathChoices } from './walker.js';

/** Reads JSON and JSON Lines. Keys and values are never converted. */
export class JsonReader implements ItemReader {
  private readonly splitter: JsonSplitter;
  private readonly ranges: RangeItems | undefined;
  /** In JSON Lines, finds the list within each line. */
  private readonly listOfLine: ((line: Json) => Json | undefined) | undefined;
  private groups = 0;
  /** The name of the first group, if it may be no key but a wrapper around the items. */
  private wrapper: string | undefined;

  /** `head` is the start of the text, which is pushed afterwards like the rest. */
  constructor(
    format: 'json' | 'jsonl',
    private readonly head: string,
    private readonly reading: FileReading,
  ) {
    const { skip = 0, path } = reading.options;
    reading.detected.format = format;
    this.splitter = new JsonSplitter(format, skip + 1, reading.limits, format === 'json' ? path : undefined);
    this.ranges = reading.ranged && new RangeItems(reading);
    this.listOfLine = format === 'jsonl' && path ? compilePointer(path) : undefined;
  }

  push(text: string, out: ItemChunk): void {
    this.read((parts) => this.splitter.push(text, parts), out);
  }

  end(out: ItemChunk): void {
    this.read((parts) => this.splitter.end(parts), out);
    if (this.groups !== 1 || this.wrapper === undefined) return;
    const advice = this.pathAdvice();
    if (advice !== '')
      note(this.reading, 'path', `every item has the same key, ${quote(this.wrapper)}${advice}`);
  }

  private read(split: (parts: JsonPart[]) => void, out: ItemChunk): void {
    const parts: JsonPart[] = [];
    try {
      split(parts);
    } catch (error) {
      throw this.advised(error, 'too_large');
    }
    for (const { text, line, isMember } of parts) {
      this.reading.line = line;
      try {
        if (isMember) this.addGroup(parseJson(`{${text}}`) as JsonObject, out.items);
        else if (this.listOfLine !== undefined) this.addList(this.listOfLine(parseJson(text)), out.items);
        else this.addItem(parseJson(text), out.items);
      } catch (error) {
        throw atLine(line, this.advised(error, 'invalid_argument'));
      }
      while (out.lines.length < out.items.length) out.lines.push(line);
    }
  }

  private pathAdvice(): string {
    const { options } = this.reading;
    const lists = options.path === undefined && !/^\s*\[\s*\[/.test(this.head) ? listsIn(this.head) : [];
    return lists.length === 0
      ? ''
      : `; if the items are in a list within the file, give ${pathChoices(lists)}`;
  }

  /** An error with this code often means that the items lie deeper. */
  private advised(error: unknown, code: string): unknown {
    const fits = error instanceof ManymapError && error.code === code;
    return fits ? new ManymapError(error.code, error.message + this.pathAdvice()) : error;
  }

  private addList(list: Json | undefined, out: Json[]): void {
    if (!Array.isArray(list)) throw invalid('path= points to no list in this line');
    for (const item of list) this.addItem(item, out);
  }

  private addItem(item: Json, out: Json[]): void {
    const { reading, ranges } = this;
    if (ranges !== undefined) ranges.add(item, out);
    else if (reading.options.layout === 'wide') addWideRow(item, reading, out);
    else if (isWideRow(item, reading)) addWideRow(item, reading, out);
    else out.push(fieldsIn(item, reading.fields, reading));
  }

  /** One member of `{"key": [value, …]}`, of `{"row": {"column": value}}` or of `{"range": value}`. */
  private addGroup(member: JsonObject, out: Json[]): void {
    const { reading, ranges } = this;
    const { wide, options } = reading;
    const [[name, group] = []] = Object.entries(member);
    if (name === undefined || group === undefined) throw invalid('a comma stands where a member should');
    if (ranges?.addNamed(name, group, out)) return;
    const choosesKeys = (options.key ?? options.row ?? options.column) !== undefined;
    const chosenIn = (value: Json): Json => {
      if (!isNested(value)) noteUnused(reading, 'value', 'values that have no parts');
      return options.value === undefined || !isNested(value) ? value : fieldIn('value', value, reading);
    };
    if (ranges === undefined && choosesKeys && Array.isArray(group) && (wide || group.some(isNested))) {
      // The keys come from the items, so the members are only wrappers.
      if (++this.groups > 1)
        note(reading, 'path', `the items of several lists were read${this.pathAdvice()}`);
      this.addList(group, out);
    } else if (ranges === undefined && !wide && Array.isArray(group)) {
      if (++this.groups === 1 && options.value === undefined && group.some(isNested)) this.wrapper = name;
      if (group.length > 0) noteUnused(reading, 'key', 'values that have no parts');
      for (const value of group) out.push([name, chosenIn(value)]);
    } else if (wide && isJsonObject(group)) {
      for (const option of ['row', 'column', 'layout'] as const) {
        if (options[option] !== 'wide')
          noteUnused(reading, option, 'an object of rows, whose members name them');
      }
      for (const [column, value] of Object.entries(group)) out.push([name, column, chosenIn(value)]);
    } else {
      const parts = wide ? 'an object of columns' : 'an array of values';
      const wanted = ranges ? 'ranges must come in an array' : `the member ${quote(name)} must be ${parts}`;
      const advice = this.pathAdvice() === '' ? '; if each line is an item, give format=jsonl' : '';
      throw invalid(wanted + advice);
    }
  }
}

export function isNested(value: Json): boolean {
  return typeof value === 'object' && value !== null;
}

/** As among columns, choosing only the row means that the other members are its columns. */
function isWideRow(item: Json, { wide, options }: FileReading): boolean {
  if (
    !wide ||
    options.row === undefined ||
    (options.layout ?? options.column ?? options.value) !== undefined
  ) {
    return false;
  }
  return isJsonObject(item) && (memberNamed('column', item) ?? memberNamed('value', item)) === undefined;
}

function addWideRow(item: Json, reading: FileReading, out: Json[]): void {
  if (!isJsonObject(item))
    throw invalid('with layout=wide, an item must be an object with a member for each column');
  const row = fieldIn('row', item, reading);
  const rowMember = memberNamed(reading.options.row ?? 'row', item);
  for (const [column, cell] of Object.entries(item)) {
    if (column !== rowMember && cell !== null) out.push([row, column, cell]);
  }
}
