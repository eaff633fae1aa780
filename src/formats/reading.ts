import type { FileShape } from '../kinds/family.js';
import { type ErrorCode, ManymapError } from '../protocol/errors.js';
import type { Json } from '../protocol/json.js';
import type { Limits } from '../protocol/limits.js';
import type { DomainName } from '../protocol/options.js';
import type { FileFormat, FileReadOptions } from './options.js';

/** What the file is read for. */
export interface Target extends FileShape {
  readonly domain?: DomainName;
}

/** What a reader has found out about its file so far. */
export interface Detected {
  format?: FileFormat;
  /** What the file was packed with. */
  compression?: 'gzip';
  sheet?: string;
  encoding?: string;
  delimiter?: string;
  header?: boolean;
  layout?: 'long' | 'wide';
  /** For each field, the name of its column, or its place from 1. A value made of several has their names. */
  columns?: Record<string, string | number | string[]>;
  /** What was passed over, and whatever else deserves a second look. */
  readonly notes: string[];
}

/** One file being read. */
export interface FileReading extends Target {
  readonly options: FileReadOptions;
  readonly limits: Limits;
  readonly detected: Detected;
  /** The topics of the notes so far. */
  readonly noted: Set<string>;
  /** The line on which the row or item that is being read starts. */
  line: number;
  /** How many columns the first rows have, once that is known. */
  width?: number;
}

/** Adds a note, unless there is one on this topic already. So notes do not grow with the file. */
export function note({ noted, detected }: FileReading, topic: string, text: string): void {
  if (!noted.has(topic)) detected.notes.push(text);
  noted.add(topic);
}

/** Says that an option, if it was given, had no effect on `what`. */
export function noteUnused(reading: FileReading, option: keyof FileReadOptions, what: string): void {
  if (reading.options[option] === undefined) return;
  note(reading, `unused ${option}`, `${option}= does not apply to ${what}, and was not used there`);
}

/** Bytes that may still be taken, by all who share it. */
export interface Room {
  bytes: number;
}

export interface ItemChunk {
  readonly items: Json[];
  /** The line on which each item starts. */
  readonly lines: number[];
}

/** Turns a file's text into items, a piece at a time. No piece ends between a CR and its LF. */
export interface ItemReader {
  push(text: string, out: ItemChunk): void;
  end(out: ItemChunk): void;
}

export function lineFault(line: number, message: string, code: ErrorCode = 'invalid_argument'): ManymapError {
  return new ManymapError(code, `line ${line}: ${message}`);
}

/** Puts the line's number before the message of an expected failure. */
export function atLine(line: number, error: unknown): unknown {
  return error instanceof ManymapError ? lineFault(line, error.message, error.code) : error;
}

/** Counts LF, CRLF and lone CR. */
export function countLineEnds(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  for (let at = text.indexOf('\r'); at >= 0; at = text.indexOf('\r', at + 1)) {
    if (text[at + 1] !== '\n') count++;
  }
  return count;
}

/** The form in which the names of columns are compared. */
export function foldName(name: string): string {
  return name.trim().normalize().toLowerCase();
}

/** The words of a name such as `ip_from`, `startDate` or `Last port`, in small letters. */
export function wordsOf(name: string): string[] {
  return foldName(name.slice(0, 100).replace(/(\p{Ll})(\p{Lu})/gu, '$1 $2')).match(/\p{L}+/gu) ?? [];
}

/** The options that choose these columns, as a message spells them. */
export function choicesOf(fields: readonly string[]): string {
  return fields.map((field) => `${field}=`).join(', ');
}
