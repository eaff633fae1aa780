import { type Bytes, copyBytes } from '../bytes.js';

/** A request's long list of pairs or triples, as canonical JSON that has not been made into values. */
export interface ScannedList {
  readonly field: string;
  readonly json: Bytes;
  /** How many tuples it has, and how many parts each. */
  readonly length: number;
  readonly parts: number;
  /** For each part, where it starts in `json.buffer` and where it ends. */
  readonly spans: Int32Array;
}

/** A part that nests deeper, or an object with more members, is left to the parser. */
export const deepestScanned = 8;
const mostMembers = 64;
const number = /^-?(?:0|[1-9]\d{0,14})(?:\.\d+)?(?:[eE][+-]?\d+)?$/;
const [quote, comma, minus, point, zero, colon, backslash] = Buffer.from('",-.0:\\');
const [openArray, closeArray, openObject, closeObject] = Buffer.from('[]{}');
const literals = ['true', 'false', 'null'].map((text) => Buffer.from(text));
/** The scanner gives up with this, and so has no errors of its own. */
const unscannable = new Error('the list is left to the parser');

/** For each level of nesting, three numbers for each member: where it starts, where its name ends, and where it does. */
const memberPlaces = new Int32Array((deepestScanned + 1) * mostMembers * 3);
const order = new Int32Array(mostMembers);

/** Copies JSON as it checks it, without its white space and with its members sorted. */
export class Scanner {
  private readonly out: Buffer;
  private end = 0;

  constructor(
    private readonly bytes: Buffer,
    public at: number,
  ) {
    // What is spare lets a few numbers grow, as 1e20 does, and a small object be sorted.
    this.out = Buffer.allocUnsafeSlow(bytes.length + 2048);
  }

  list(field: string): ScannedList {
    let spans = new Int32Array(1024 + (this.bytes.length >> 2));
    let used = 0;
    let parts = 0;
    this.expect(openArray);
    do {
      if (used + 6 > spans.length) spans = doubled(spans);
      const first = used;
      this.expect(openArray);
      do {
        spans[used++] = this.end;
        this.value(0);
        spans[used++] = this.end;
      } while (used - first < 6 && this.accept(comma));
      this.expect(closeArray);
      parts ||= used >> 1;
      if (used - first !== parts * 2) throw unscannable;
    } while (this.accept(comma));
    this.expect(closeArray);
    if (this.end > this.out.length) throw unscannable;
    return {
      field,
      json: { buffer: this.out, start: 0, end: this.end },
      length: used / 2 / parts,
      parts,
      spans,
    };
  }

  /** The next byte that is not white space. */
  private peek(): number {
    let byte = this.bytes[this.at];
    while (byte <= 0x20 && (byte === 0x20 || byte === 0x0a || byte === 0x0d || byte === 0x09))
      byte = this.bytes[++this.at];
    return byte;
  }

  private accept(byte: number): boolean {
    if (this.peek() !== byte) return false;
    this.out[this.end++] = byte;
    this.at++;
    return true;
  }

  private expect(byte: number): void {
    if (!this.accept(byte)) throw unscannable;
  }

  private value(depth: number): void {
    const byte = this.peek();
    if (byte === quote) this.string(true);
    else if (byte === minus || (byte ^ zero) < 10) this.number();
    else if (byte !== openArray && byte !== openObject) this.literal();
    else if (depth === deepestScanned) throw unscannable;
    else if (byte === openObject) this.object(depth);
    else this.array(depth);
  }

  private string(mayEscape: boolean): void {
    const { bytes, out } = this;
    let { at, end } = this;
    out[end++] = quote;
    for (let byte = bytes[++at]; byte !== quote; byte = bytes[++at]) {
      if (byte === backslash && mayEscape) return void this.escapedString();
      if (!(byte >= 0x20) || byte === backslash) throw unscannable;
      out[end++] = byte;
    }
    out[end++] = quote;
    this.at = at + 1;
    this.end = end;
  }

  private escapedString(): void {
    const { bytes } = this;
    let at = this.at + 1;
    while (at < bytes.length && bytes[at] !== quote) at += bytes[at] === backslash ? 2 : 1;
    this.rewrite(at + 1, JSON.stringify(JSON.parse(bytes.toString('utf8', this.at, at + 1))));
  }

  /** Up to fifteen digits stand as they are, unless they have a zero too many, an exponent or are very small. */
  private number(): void {
    const { bytes, out } = this;
    let { at, end } = this;
    if (bytes[at] === minus) out[end++] = bytes[at++];
    const first = at;
    while ((bytes[at] ^ zero) < 10) out[end++] = bytes[at++];
    let isPlain = at > first && (bytes[first] !== zero || at === this.at + 1);
    if (bytes[at] === point) {
      isPlain ||= at === first + 1 && bytes[at + 1] !== zero;
      const fraction = at;
      do out[end++] = bytes[at++];
      while ((bytes[at] ^ zero) < 10);
      isPlain &&=
        at > fraction + 1 &&
        bytes[at - 1] !== zero &&
        (bytes[first] !== zero || bytes[fraction + 1] !== zero);
    }
    if (isPlain && at - first <= 15 && (bytes[at] | 0x20) !== 0x65) {
      this.at = at;
      this.end = end;
      return;
    }
    while (
      (bytes[at] ^ zero) < 10 ||
      (bytes[at] | 0x20) === 0x65 ||
      bytes[at] === minus ||
      bytes[at] === 0x2b
    )
      at++;
    const text = bytes.toString('latin1', this.at, at);
    if (!number.test(text) || !Number.isFinite(Number(text))) throw unscannable;
    this.rewrite(at, String(Number(text)));
  }

  private literal(): void {
    const { bytes, at } = this;
    const literal = literals.find((each) => each.every((byte, place) => bytes[at + place] === byte));
    if (literal === undefined) throw unscannable;
    this.end = copyBytes(this.out, this.end, literal, 0, literal.length);
    this.at += literal.length;
  }

  private array(depth: number): void {
    this.expect(openArray);
    if (this.accept(closeArray)) return;
    do this.value(depth + 1);
    while (this.accept(comma));
    this.expect(closeArray);
  }

  private object(depth: number): void {
    this.expect(openObject);
    if (this.accept(closeObject)) return;
    const first = depth * mostMembers * 3;
    let next = first;
    do {
      if (this.peek() !== quote || next === first + mostMembers * 3) throw unscannable;
      memberPlaces[next] = this.end;
      this.string(false);
      memberPlaces[next + 1] = this.end - 1;
      this.expect(colon);
      this.value(depth + 1);
      memberPlaces[next + 2] = this.end;
      next += 3;
    } while (this.accept(comma));
    this.sortMembers(first, (next - first) / 3);
    this.expect(closeObject);
  }

  private sortMembers(first: number, count: number): void {
    const { out, end } = this;
    let isSorted = true;
    for (let held = 0, member = first; held < count; held++, member += 3) {
      let place = held;
      for (; place > 0; place--) {
        const comparison = compareNames(out, order[place - 1], member);
        if (comparison === 0) throw unscannable;
        if (comparison < 0) break;
        order[place] = order[place - 1];
        isSorted = false;
      }
      order[place] = member;
    }
    if (isSorted) return;
    const start = memberPlaces[first];
    if (end + (end - start) > out.length) throw unscannable;
    let to = end;
    for (let place = 0; place < count; place++) {
      if (place > 0) out[to++] = comma;
      to = copyBytes(out, to, out, memberPlaces[order[place]], memberPlaces[order[place] + 2]);
    }
    out.copyWithin(start, end, to);
  }

  /** Writes `text` in place of the bytes up to `at`. */
  private rewrite(at: number, text: string): void {
    if (this.end + Buffer.byteLength(text) > this.out.length) throw unscannable;
    this.end += this.out.write(text, this.end);
    this.at = at;
  }
}

/** Names without escapes sort as their bytes do. */
function compareNames(out: Buffer, first: number, second: number): number {
  let at = memberPlaces[first];
  let other = memberPlaces[second];
  for (; at < memberPlaces[first + 1] && other < memberPlaces[second + 1]; at++, other++)
    if (out[at] !== out[other]) return out[at] - out[other];
  return memberPlaces[first + 1] - at - (memberPlaces[second + 1] - other);
}

function doubled(spans: Int32Array): Int32Array<ArrayBuffer> {
  const larger = new Int32Array(spans.length * 2);
  larger.set(spans);
  return larger;
}
