import { Effects } from '../../collections/effects.js';
import { ByteReader, type Bytes, ByteWriter, textOf, viewOf, wholeOf } from '../../protocol/bytes.js';
import { groupOf } from '../../protocol/names.js';

/**
 * A chunk of the journal or of a snapshot is a run of records. A record is its type in one byte, a
 * name after its length, the length of its body in four bytes (lowest first), and the body. Numbers in
 * a body are varints. This is part of the storage format, so a type never changes its meaning.
 */
export const recordTypes = {
  /** revision, 1 if immutable, then the kind and options as JSON. */
  create: 1,
  /** revision, then effects. One commit may take several. */
  write: 2,
  /** revision */
  clear: 3,
  /** Nothing. */
  drop: 4,
  /** revision, 1 if immutable, then the source's name. It replaces a structure that exists, and keeps its lease. */
  copy: 5,
  /** token, and the time at which the lease ends; 0 when the lock was given up. */
  lease: 6,
  /** Named after a group: the idempotency key after its length, then the entry that `Idempotency` describes. */
  reply: 7,
  /** Without a name: the highest revision of any dropped structure, and the highest lock token. Snapshots only. */
  counters: 8,
} as const;

export type RecordType = (typeof recordTypes)[keyof typeof recordTypes];

/** A chunk ends with the first whole effect that reaches this size. */
export const chunkBytes = 256 * 1024;

/** Writes records into chunks. */
export class RecordWriter {
  readonly out = new ByteWriter();
  readonly effects = new Effects(this.out);
  private chunks: Uint8Array[] = [];
  private chunkedBytes = 0;
  private bodyStart = 0;

  /** Bytes written since the last `take`. Between records, it is a mark to `truncate` to. */
  get length(): number {
    return this.chunkedBytes + this.out.length;
  }

  /** Starts a record. Write its body to the writer returned, and then `close` it. */
  open(type: RecordType, name: string): ByteWriter {
    const { out } = this;
    if (out.length >= chunkBytes) this.cut();
    out.byte(type);
    out.varint(name.length);
    out.ascii(name);
    out.reserve(4);
    out.end += 4;
    this.bodyStart = out.length;
    return out;
  }

  close(): void {
    const { buffer, end, length } = this.out;
    const bodyBytes = length - this.bodyStart;
    for (let part = 0; part < 4; part++) buffer[end - bodyBytes - 4 + part] = bodyBytes >>> (part * 8);
  }

  /** A whole record whose body is numbers and then text. */
  record(type: RecordType, name: string, numbers: readonly number[], text = ''): void {
    const out = this.open(type, name);
    for (const number of numbers) out.varint(number);
    out.utf8(text);
    this.close();
  }

  truncate(length: number): void {
    while (length < this.chunkedBytes) {
      const chunk = this.chunks.pop() as Uint8Array;
      this.chunkedBytes -= chunk.length;
      this.out.truncate(0);
      if (length > this.chunkedBytes) this.out.bytes(wholeOf(chunk));
    }
    this.out.truncate(length - this.chunkedBytes);
  }

  /** Moves another writer's records here without copying them. */
  adopt(other: RecordWriter): void {
    this.cut();
    this.chunkedBytes += other.length;
    for (const chunk of other.take()) this.chunks.push(chunk);
  }

  take(): Uint8Array[] {
    this.cut();
    const { chunks } = this;
    this.chunks = [];
    this.chunkedBytes = 0;
    return chunks;
  }

  private cut(): void {
    if (this.out.length === 0) return;
    this.chunkedBytes += this.out.length;
    this.chunks.push(viewOf(this.out.finish()));
  }
}

export interface StoredRecord {
  readonly type: number;
  readonly name: string;
  readonly body: Bytes;
}

export function* recordsIn(chunk: Uint8Array): Iterable<StoredRecord> {
  const reader = new ByteReader(wholeOf(chunk));
  while (!reader.done) {
    const type = reader.byte();
    const name = textOf(reader.sized(), 'latin1');
    const bodyBytes =
      (reader.byte() | (reader.byte() << 8) | (reader.byte() << 16) | (reader.byte() << 24)) >>> 0;
    yield { type, name, body: reader.take(bodyBytes) };
  }
}

/** Cuts a snapshot's chunk into smaller ones, each for one group; or, under `undefined`, for every group. */
export function* splitByGroup(chunk: Uint8Array): Iterable<[group: string | undefined, chunk: Uint8Array]> {
  let group: string | undefined;
  let start = 0;
  let end = 0;
  for (const { type, name, body } of recordsIn(chunk)) {
    const next = type === recordTypes.counters ? undefined : groupOf(name);
    if (next !== group && end > start) {
      yield [group, chunk.subarray(start, end)];
      start = end;
    }
    group = next;
    end = body.end;
  }
  if (end > start) yield [group, chunk.subarray(start, end)];
}
