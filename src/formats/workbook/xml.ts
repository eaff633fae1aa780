import { Parser } from 'saxen';
import { invalid, type ManymapError } from '../../protocol/errors.js';
import { type Limits, pastLimit } from '../../protocol/limits.js';

const deepest = 100;
const entities = new Map(Object.entries({ amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" }));

/** An attribute by its name without a prefix. */
export type Attributes = (name: string) => string | undefined;

/** Names come without their prefix, which differs from one writer to the next. */
export interface XmlListener {
  open(name: string, attribute: Attributes): void;
  close?(name: string): void;
  text?(text: string): void;
}

export function damaged(reason: string): ManymapError {
  return invalid(
    `the workbook is damaged (${reason.slice(0, 200)}); save it again, or save the sheet as CSV`,
  );
}

/** Only the five entities of XML itself are known, so a document cannot define any that grow. */
function unescaped(text: string): string {
  if (!text.includes('&')) return text;
  return text.replace(/&(?:#(\d{1,7})|#x([\da-fA-F]{1,6})|(\w{2,4}));/g, (whole, decimal, hex, name) => {
    const point = Number(decimal ?? `0x${hex}`);
    return name === undefined && point <= 0x10ffff
      ? String.fromCodePoint(point)
      : (entities.get(name) ?? whole);
  });
}

function localName(name: string): string {
  return name.slice(name.indexOf(':') + 1);
}

/** Parses XML in pieces, and bounds what the parser holds between them. */
export class XmlReader {
  private readonly parser = new Parser();
  private unfinished = '';
  private sinceTagLength = 0;
  private depth = 0;

  constructor(
    listener: XmlListener,
    private readonly limits: Limits,
  ) {
    this.parser
      .on('openTag', (name, attributes) => {
        this.sinceTagLength = 0;
        if (++this.depth > deepest) throw damaged('its XML nests too deeply');
        listener.open(localName(name), (wanted) => {
          const all = attributes();
          const found =
            wanted in all ? wanted : Object.keys(all).find((given) => localName(given) === wanted);
          return found === undefined ? undefined : unescaped(all[found]);
        });
      })
      .on('closeTag', (name) => {
        this.depth--;
        listener.close?.(localName(name));
      })
      .on('text', (text) =>
        listener.text?.(unescaped(text.includes('\r') ? text.replace(/\r\n?/g, '\n') : text)),
      )
      .on('cdata', (text) => listener.text?.(text))
      .on('error', (error) => {
        throw damaged(error.message);
      });
  }

  push(text: string): void {
    const { limits } = this;
    this.sinceTagLength += text.length;
    if (this.sinceTagLength > 4 * Math.max(limits.maxValueBytes, 64 * 1024)) {
      throw pastLimit('a cell or tag of the workbook', 'maxValueBytes', limits, 'shorten it');
    }
    // The parser gets whole tags only, since it misreads one that is cut inside an attribute.
    const end = text.lastIndexOf('<');
    if (end >= 0) this.parser.write(this.unfinished + text.slice(0, end));
    this.unfinished = end < 0 ? this.unfinished + text : text.slice(end);
  }

  end(): void {
    this.parser.write(this.unfinished).end();
  }
}
