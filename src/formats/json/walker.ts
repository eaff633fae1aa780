import { ManymapError } from '../../protocol/errors.js';

const [space, quoteMark, backslash, comma, colon] = Buffer.from(' "\\,:');
const [openArray, closeArray, openObject, closeObject] = Buffer.from('[]{}');
const longestName = 4096;
const deepest = 512;
const mostLists = 6;

/**
 * Follows a JSON document a character at a time, to find the value at a path without holding what is around it.
 * It checks the punctuation, but not how numbers and strings are spelled.
 */
export class JsonWalker {
  /** The paths of the first lists that were passed, to suggest. */
  readonly lists: string[] = [];
  hasFound = false;
  private readonly wanted: readonly string[] | undefined;
  /** The name or index of the current member at each level. */
  private readonly path: (string | number)[] = [];
  private state: 'value' | 'name' | 'colon' | 'after' | 'inName' | 'inString' | 'inScalar' = 'value';
  private isEscaped = false;
  private isFirst = false;
  private name = '';

  constructor(pointer?: string) {
    this.wanted = pointer
      ?.split('/')
      .slice(1)
      .map((name) => name.replaceAll('~1', '/').replaceAll('~0', '~'));
  }

  get isComplete(): boolean {
    return this.path.length === 0 && this.state === 'after';
  }

  /** Answers true at the first character of the wanted value. The caller then reads all of that value itself. */
  step(code: number): boolean {
    if (this.state === 'inName' || this.state === 'inString') {
      this.stepInText(code);
      return false;
    }
    if (this.state === 'inScalar') {
      if (code > space && code !== comma && code !== closeArray && code !== closeObject) return false;
      this.state = 'after';
    }
    return code > space && this.stepOnMark(code);
  }

  private stepInText(code: number): void {
    if (code !== quoteMark || this.isEscaped) {
      this.isEscaped = code === backslash && !this.isEscaped;
      if (this.state === 'inName' && this.name.length < longestName) this.name += String.fromCharCode(code);
    } else if (this.state === 'inString') {
      this.state = 'after';
    } else {
      this.path[this.path.length - 1] = unescaped(this.name);
      this.state = 'colon';
    }
  }

  private stepOnMark(code: number): boolean {
    const { path, state, isFirst } = this;
    const current = path.at(-1);
    const closer = current === undefined ? -1 : typeof current === 'number' ? closeArray : closeObject;
    this.isFirst = false;
    if (code === closer && (state === 'after' || isFirst)) {
      path.pop();
      this.state = 'after';
    } else if (state === 'after' && code === comma && current !== undefined) {
      if (typeof current === 'number') path[path.length - 1] = current + 1;
      this.state = typeof current === 'number' ? 'value' : 'name';
    } else if (state === 'name' && code === quoteMark) {
      this.name = '';
      this.state = 'inName';
    } else if (state === 'colon' && code === colon) {
      this.state = 'value';
    } else if (state === 'value' && code !== comma && code !== closeArray && code !== closeObject) {
      return this.startValue(code);
    } else if (code === closer && (state === 'name' || typeof current === 'number')) {
      throw fault('a comma follows the last item; remove it');
    } else {
      const advice = this.isComplete ? '; if each line is a document, give format=jsonl' : '';
      throw fault(`${JSON.stringify(String.fromCharCode(code))} is out of place${advice}`);
    }
    return false;
  }

  private startValue(code: number): boolean {
    const { path, wanted } = this;
    if (wanted?.length === path.length && wanted.every((name, at) => name === String(path[at]))) {
      if (this.hasFound) throw fault('the member that path= points to is there twice');
      this.hasFound = true;
      this.state = 'after';
      return true;
    }
    if (code === openArray || code === openObject) {
      if (code === openArray) this.noteList();
      if (path.push(code === openArray ? 0 : '') > deepest) throw fault(`it nests more than ${deepest} deep`);
      this.isFirst = true;
      this.state = code === openArray ? 'value' : 'name';
    } else {
      this.state = code === quoteMark ? 'inString' : 'inScalar';
    }
    return false;
  }

  /** A list inside another is part of an item, unless it follows a summary, as in `[{"page":1}, […]]`. */
  private noteList(): void {
    const { path, lists } = this;
    if (lists.length >= mostLists || path.length === 0 || path.length > 8) return;
    if (path.some((name) => typeof name === 'number') && !(path.length === 1 && path[0] === 1)) return;
    const names = path.map((name) => String(name).slice(0, 100).replaceAll('~', '~0').replaceAll('/', '~1'));
    lists.push(`/${names.join('/')}`);
  }
}

function fault(message: string): ManymapError {
  return new ManymapError('invalid_json', `not valid JSON: ${message}`);
}

function unescaped(name: string): string {
  try {
    return name.includes('\\') ? JSON.parse(`"${name}"`) : name;
  } catch {
    return name;
  }
}

/** The paths of the lists that the start of a document shows. */
export function listsIn(head: string): string[] {
  const walker = new JsonWalker();
  try {
    for (let at = 0; at < head.length && !walker.isComplete; at++) walker.step(head.charCodeAt(at));
  } catch (error) {
    // The lists before a fault are still worth suggesting.
    if (!(error instanceof ManymapError)) throw error;
  }
  return walker.lists;
}

export function pathChoices(lists: readonly string[]): string {
  return lists.map((list) => `path=${/^[\w/.~-]+$/.test(list) ? list : JSON.stringify(list)}`).join(' or ');
}
