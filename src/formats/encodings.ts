import { isAscii, isUtf8 } from 'node:buffer';
import iconv from 'iconv-lite';
import { invalid, quote } from '../protocol/errors.js';

/** Decodes a stream strictly. A fault comes with the text before it, so that its line can be counted. */
export interface Decoder {
  readonly encoding: string;
  decode(bytes: Buffer, last: boolean): Decoded;
}

interface Decoded {
  readonly text: string;
  readonly fault?: string;
}

/** First bytes, in hexadecimal, that give the encoding away. */
const signatures: readonly [RegExp, string][] = [
  [/^efbbbf/, 'utf-8'],
  [/^fffe0000/, 'utf-32le'],
  [/^0000feff/, 'utf-32be'],
  [/^fffe/, 'utf-16le'],
  [/^feff/, 'utf-16be'],
];
const unmarkedUtf16: readonly [RegExp, string][] = [
  [/^(?:(?!00)..00){2}/, 'utf-16le'],
  [/^(?:00(?!00)..){2}/, 'utf-16be'],
];
const binaries: readonly [RegExp, string][] = [
  [/^d0cf11e0/, 'an old or password-protected Excel workbook; save the sheet as CSV or as a plain .xlsx'],
  [/^25504446/, 'a PDF document'],
  [/^(?:1f8b|28b52ffd|fd377a58|377abcaf|425a6839)/, 'compressed; unpack it first'],
];
export const signatureBytes = 4;

/** A byte-order mark outranks `declared`. */
export function decoderFor(start: Buffer, declared: string | undefined): Decoder {
  const hex = start.toString('hex', 0, signatureBytes);
  const match = (table: typeof signatures): string | undefined =>
    table.find(([bytes]) => bytes.test(hex))?.[1];
  const binary = match(binaries);
  if (binary !== undefined) throw invalid(`the file is not text: it is ${binary}`);
  const encoding = match(signatures) ?? declared?.toLowerCase() ?? match(unmarkedUtf16);
  if (encoding === undefined) return new GuessingDecoder();
  if (/^utf-?8$/.test(encoding)) return new Utf8Decoder();
  if (/^utf-?16-?(?:le|be)?$/.test(encoding)) {
    return utf16Decoder(encoding.endsWith('be') ? 'utf-16be' : 'utf-16le');
  }
  return codePageDecoder(encoding);
}

class Utf8Decoder implements Decoder {
  readonly encoding = 'utf-8';
  private unfinished: Buffer = Buffer.alloc(0);

  decode(bytes: Buffer, last: boolean): Decoded {
    const joined = Buffer.concat([this.unfinished, bytes]);
    const whole = joined.subarray(0, last ? joined.length : endOfWholeCharacters(joined));
    this.unfinished = joined.subarray(whole.length);
    const text = whole.toString();
    if (isUtf8(whole)) return { text };
    const repaired = Buffer.from(text);
    const damage = whole.findIndex((byte, at) => byte !== repaired[at]);
    return {
      text: damage < 0 ? text : whole.toString('utf8', 0, damage),
      fault: 'a byte is not UTF-8; mend it, or if the whole file has another encoding, give encoding=',
    };
  }
}

function endOfWholeCharacters(bytes: Buffer): number {
  for (let back = 1; back <= 3 && back <= bytes.length; back++) {
    const byte = bytes[bytes.length - back];
    if (byte >= 0xc0) return sequenceLength(byte) > back ? bytes.length - back : bytes.length;
  }
  return bytes.length;
}

function sequenceLength(lead: number): number {
  return lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
}

function utf16Decoder(encoding: string): Decoder {
  const decoder = new TextDecoder(encoding, { fatal: true, ignoreBOM: true });
  return {
    encoding,
    decode(bytes, last) {
      try {
        return { text: decoder.decode(bytes, { stream: !last }) };
      } catch {
        return { text: '', fault: `here or soon after, the ${encoding} text is damaged or cut short` };
      }
    },
  };
}

/** Uses iconv-lite, since the `TextDecoder` of Node 20 reads Windows-1252 as Latin-1 and loses the euro sign. */
function codePageDecoder(encoding: string): Decoder {
  const label = quote(encoding);
  if (!iconv.encodingExists(encoding)) {
    throw invalid(`encoding ${label} is unknown; try one such as utf-8, windows-1251, gbk or shift_jis`);
  }
  const decoder = iconv.getDecoder(encoding);
  return {
    encoding,
    decode(bytes, last) {
      const text = decoder.write(bytes) + ((last && decoder.end()) || '');
      const damage = text.indexOf('\ufffd');
      if (damage < 0) return { text };
      return { text: text.slice(0, damage), fault: `a byte is not ${encoding}; give the right encoding=` };
    },
  };
}

/**
 * What Western text does not hold when its bytes are read as Latin-1: three accented letters in a row or
 * four bytes past ASCII (Cyrillic, Greek, Chinese, Korean), the lead bytes of kana, unassigned bytes, and UTF-8.
 */
const notWestern = /[\xc0-\xff]{3}|[\x80-\xff]{4}|[\x81\x83\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]|\xe2\x80/;

/** Lets the first character past ASCII choose between UTF-8 and Windows-1252, and holds the rest to it. */
class GuessingDecoder implements Decoder {
  private chosen: Decoder | undefined;
  private undecided: Buffer = Buffer.alloc(0);
  private recent = '';

  get encoding(): string {
    return this.chosen?.encoding ?? 'utf-8';
  }

  decode(bytes: Buffer, last: boolean): Decoded {
    if (this.chosen !== undefined) return this.decodeAs(this.chosen, bytes, last);
    const joined = Buffer.concat([this.undecided, bytes]);
    if (isAscii(joined)) return { text: joined.toString('latin1') };
    const start = joined.findIndex((byte) => byte >= 0x80);
    const end = start + sequenceLength(joined[start]);
    if (end > joined.length && !last) {
      this.undecided = joined.subarray(start);
      return { text: joined.toString('latin1', 0, start) };
    }
    this.chosen = isUtf8(joined.subarray(start, end)) ? new Utf8Decoder() : codePageDecoder('windows-1252');
    return this.decodeAs(this.chosen, joined, last);
  }

  private decodeAs(chosen: Decoder, bytes: Buffer, last: boolean): Decoded {
    if (chosen.encoding === 'utf-8') return chosen.decode(bytes, last);
    const seen = this.recent + bytes.toString('latin1');
    const oddity = seen.search(notWestern);
    if (oddity >= 0) {
      return {
        text: seen.slice(this.recent.length, oddity),
        fault:
          'the file is not UTF-8 throughout, and this line does not look like Windows-1252; ' +
          'save it as UTF-8, or give encoding= (such as windows-1252, windows-1251, gbk or shift_jis)',
      };
    }
    this.recent = seen.slice(-3);
    return chosen.decode(bytes, last);
  }
}
