import { type Bytes, type ByteWriter, emptyBytes } from '../../protocol/bytes.js';
import { type Handle, nil } from '../arena.js';
import { jsonAt } from '../packing/field-reader.js';
import { anchorBytes, fieldEnd, isSameField, numberAt, plainAt, tags, unpack } from '../packing/fields.js';

/** Reads the fields of one item of a sequence. */
export class Item {
  /** The head of the sequence that holds it, or is about to. */
  sequence: Handle = nil;
  protected bytes = emptyBytes.buffer;
  private start = 0;

  /** An item that lies in no run, such as one that a `Packer` has built. */
  static of(sequence: Handle, { buffer, start }: Bytes): Item {
    return new Item().pointAt(sequence, buffer, start);
  }

  pointAt(sequence: Handle, bytes: Uint8Array, start: number): this {
    this.sequence = sequence;
    this.bytes = bytes;
    this.start = start;
    return this;
  }

  /** See `Anchors`. Most items have none. */
  get anchor(): Handle {
    const at = this.locate();
    return this.bytes[at] === tags.anchor ? numberAt(this.bytes, at + 1) : nil;
  }

  number(field: number): number {
    const at = this.startOf(field);
    return numberAt(this.bytes, at);
  }

  /** A copy. */
  json(field: number): Bytes {
    const at = this.startOf(field);
    return jsonAt(this.bytes, at);
  }

  writeJson(out: ByteWriter, field: number): void {
    const at = this.startOf(field);
    unpack(out, this.bytes, at);
  }

  /** Points into the arena, and so holds only until that is written. */
  plain(field: number): Bytes {
    const at = this.startOf(field);
    return plainAt(this.bytes, at);
  }

  /** `count` fields as they are packed. It points into the arena too. */
  packed(field: number, count = 1): Bytes {
    const start = this.startOf(field);
    let end = start;
    for (let left = count; left > 0; left--) end = fieldEnd(this.bytes, end);
    return { buffer: this.bytes, start, end };
  }

  holds(field: number, { buffer, start, end }: Bytes): boolean {
    const at = this.startOf(field);
    return isSameField(this.bytes, at, buffer, start, end);
  }

  /** Makes `bytes` current, and returns where the item starts in them. */
  protected locate(): number {
    return this.start;
  }

  protected startOf(field: number): number {
    let at = this.locate();
    const { bytes } = this;
    if (bytes[at] === tags.anchor) at += anchorBytes;
    for (let left = field; left > 0; left--) at = fieldEnd(bytes, at);
    return at;
  }
}
