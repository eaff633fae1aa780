import { invalid, quote } from '../../protocol/errors.js';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import { atLine, lineFault } from '../reading.js';
import { JsonWalker, pathChoices } from './walker.js';

/** The unparsed text of one element of an array, one member of an object, or one line. */
export interface JsonPart {
  readonly text: string;
  readonly line: number;
  readonly isMember: boolean;
}

const [lineFeed, carriageReturn, space, tab, quoteMark, backslash, comma] = Buffer.from('\n\r \t"\\,');
const [openArray, closeArray, openObject, closeObject] = Buffer.from('[]{}');

/**
 * Cuts JSON into parts small enough for the native parser, which checks all but the punctuation between
 * them. A document is cut at the commas of its outermost array or object, or of the one at `path`. JSON Lines
 * is cut at line ends outside brackets, so values that are indented over several lines are read too.
 */
export class JsonSplitter {
  private state: 'before' | 'between' | 'afterComma' | 'part' | 'string' | 'escape' | 'after';
  private closer: number | undefined;
  private depth = 0;
  private unfinished = '';
  private partLine = 0;
  /** Passes over what is around the value at the path. */
  private readonly walker: JsonWalker | undefined;

  constructor(
    private readonly format: 'json' | 'jsonl',
    private line: number,
    private readonly limits: Limits,
    private readonly path?: string,
  ) {
    this.walker = path ? new JsonWalker(path) : undefined;
    this.state = format === 'json' ? 'before' : 'between';
  }

  /** Adds to `parts` each part that `text` finishes. */
  push(text: string, parts: JsonPart[]): void {
    let start = 0;
    for (let at = 0; at < text.length; at++) {
      const code = text.charCodeAt(at);
      const endsLine = code === lineFeed || (code === carriageReturn && text.charCodeAt(at + 1) !== lineFeed);
      if (this.walker !== undefined && this.passesOver(this.walker, code)) {
        if (endsLine) this.line++;
        continue;
      }
      if (!this.inPart && code !== space && code !== tab && code !== lineFeed && code !== carriageReturn) {
        this.readPunctuation(code);
        start = at;
      }
      if (this.inPart && this.endsPart(code, endsLine)) {
        this.finishPart(text.slice(start, at), parts);
        this.state = code === comma ? 'afterComma' : endsLine ? 'between' : 'after';
      }
      if (endsLine) this.line++;
    }
    if (this.inPart) this.unfinished += text.slice(start);
    if (this.unfinished.length > this.limits.maxRequestBytes) {
      const advice = 'look for a bracket that is never closed';
      throw atLine(this.partLine, pastLimit('the item', 'maxRequestBytes', this.limits, advice));
    }
  }

  end(parts: JsonPart[]): void {
    if (this.format === 'jsonl') {
      if (this.inPart) this.finishPart('', parts);
    } else if (this.walker?.isComplete && !this.walker.hasFound) {
      throw this.noList(this.walker, 'the file has nothing');
    } else if (this.state !== 'after' || this.walker?.isComplete === false) {
      const line = this.inPart ? this.partLine : this.line;
      throw lineFault(line, 'the file ends before its brackets are closed', 'invalid_json');
    }
  }

  private passesOver(walker: JsonWalker, code: number): boolean {
    if (this.state !== 'before' && this.state !== 'after') return false;
    try {
      if (!walker.step(code)) return true;
    } catch (error) {
      throw atLine(this.line, error);
    }
    if (code === openArray || code === openObject) return false;
    throw atLine(this.line, this.noList(walker, 'there is no list but a single value'));
  }

  private noList({ lists }: JsonWalker, what: string): Error {
    const advice = lists.length === 0 ? 'make path= point to a list' : `give ${pathChoices(lists)}`;
    return invalid(`${what} at the path ${quote(this.path ?? '')}; ${advice}`);
  }

  private get inPart(): boolean {
    return this.state === 'part' || this.state === 'string' || this.state === 'escape';
  }

  private readPunctuation(code: number): void {
    if (this.state === 'before') {
      if (code !== openArray && code !== openObject) throw this.fault('a JSON file must start with [ or {');
      this.closer = code === openArray ? closeArray : closeObject;
      this.state = 'between';
    } else if (this.state === 'after') {
      throw this.fault('more follows the end of the JSON; if each line is an item, give format=jsonl');
    } else if (code === this.closer) {
      if (this.state === 'afterComma') throw this.fault('a comma follows the last item; remove it');
      this.state = 'after';
    } else {
      this.state = 'part';
      this.partLine = this.line;
    }
  }

  private endsPart(code: number, endsLine: boolean): boolean {
    if (this.state !== 'part') {
      if (endsLine) throw this.fault('a string is not closed before the end of the line');
      if (this.state === 'escape') this.state = 'string';
      else if (code === backslash) this.state = 'escape';
      else if (code === quoteMark) this.state = 'part';
      return false;
    }
    if (this.depth === 0 && (this.format === 'jsonl' ? endsLine : code === comma || code === this.closer)) {
      return true;
    }
    if (code === quoteMark) this.state = 'string';
    else if (code === openArray || code === openObject) this.depth++;
    else if ((code === closeArray || code === closeObject) && --this.depth < 0) {
      throw this.fault('a bracket is closed that was never opened');
    }
    return false;
  }

  private finishPart(rest: string, parts: JsonPart[]): void {
    parts.push({ text: this.unfinished + rest, line: this.partLine, isMember: this.closer === closeObject });
    this.unfinished = '';
  }

  private fault(message: string): Error {
    return lineFault(this.line, `not valid JSON: ${message}`, 'invalid_json');
  }
}
