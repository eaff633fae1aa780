import type { Handle } from '../../core/arena.js';
import { type Arena, nil } from '../../core/arena.js';
import { HashIndex } from '../../core/hash-index.js';
import { RecordLayout } from '../../core/layout.js';
import type { Bytes } from '../../protocol/bytes.js';
import { ByteReader, lengthOf } from '../../protocol/bytes.js';
import type { Resources } from '../resources.js';
import { addTo, nobody } from './reply-quota.js';

/**
 * The blobs are `group:key` and the entry. An entry is the time at which it is forgotten, its sequence,
 * its fingerprint after its length, then the reply: its revision or 0, its `revisions` as JSON after
 * their length (0 for none), and its result.
 */
const layout = new RecordLayout();
const byAge = layout.chain();
/** Whose share of the memory it counts toward. After a restart, a shared key is nobody's. */
const ownerField = layout.field();
const shape = layout.shape(2);
/** About what a reply takes beside its bytes: its links, and its place in the index. */
const overheadBytes = 28;

/** Remembered replies, oldest first, in an arena: millions cost the collector nothing, and a snapshot forks it. */
export class ReplyTable {
  readonly index: HashIndex;
  readonly head: number;
  private readonly bytesByOwner = new Map<number, number>();

  constructor(
    readonly arena: Arena,
    private readonly resources: Pick<Resources, 'hasher' | 'replyQuota'>,
  ) {
    this.index = new HashIndex(arena, resources.hasher, 0, shape);
    this.head = arena.reserveRoot(1);
  }

  get oldest(): Handle {
    return byAge.start(this.arena, this.head);
  }

  read(record: Handle): ByteReader {
    return new ByteReader(shape.blob(this.arena, record, 1));
  }

  find(name: Bytes): ByteReader | undefined {
    const record = this.index.find(nil, nil, name);
    return record === nil ? undefined : this.read(record);
  }

  put(name: Bytes, entry: Bytes, owner: number, asOldest: boolean): void {
    this.delete(name);
    const record = shape.create(this.arena, name, entry);
    ownerField.set(this.arena, record, owner);
    this.count(record, 1);
    this.index.insert(record);
    byAge.insert(this.arena, this.head, record, asOldest ? this.oldest : nil);
  }

  /** Returns the size of the entry moved, or 0 if there was none. */
  moveNewestTo(newer: ReplyTable): number {
    const record = byAge.start(this.arena, this.head, true);
    if (record === nil) return 0;
    const entry = shape.blob(this.arena, record, 1);
    newer.put(shape.blob(this.arena, record, 0), entry, ownerField.get(this.arena, record), true);
    this.remove(record);
    return lengthOf(entry);
  }

  delete(name: Bytes): void {
    const record = this.index.find(nil, nil, name);
    if (record !== nil) this.remove(record);
  }

  remove(record: Handle): void {
    this.count(record, -1);
    this.index.remove(record);
    byAge.remove(this.arena, this.head, record);
    shape.destroy(this.arena, record);
  }

  /** Each name with its entry, oldest first. */
  *all(): Iterable<readonly [name: Bytes, entry: Bytes]> {
    const { arena } = this;
    for (let record = this.oldest; record !== nil; record = byAge.next(arena, record))
      yield [shape.blob(arena, record, 0), shape.blob(arena, record, 1)];
  }

  release(): void {
    for (const [owner, bytes] of this.bytesByOwner) this.resources.replyQuota.add(owner, -bytes);
    this.arena.release();
  }

  private count(record: Handle, sign: number): void {
    const owner = ownerField.get(this.arena, record);
    if (owner === nobody) return;
    const [name, entry] = [0, 1].map((blob) => lengthOf(shape.blob(this.arena, record, blob)));
    const bytes = sign * (name + entry + overheadBytes);
    addTo(this.bytesByOwner, owner, bytes);
    this.resources.replyQuota.add(owner, bytes);
  }
}
