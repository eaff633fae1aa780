import { Arena, type Handle, nil } from '../../core/arena.js';
import { Chain } from '../../core/chain.js';
import { HashIndex } from '../../core/hash-index.js';
import { Packer } from '../../core/packing/packer.js';
import { Sequences } from '../../core/runs/sequences.js';
import { ByteReader, type Bytes, lengthOf, sameBytes } from '../../protocol/bytes.js';
import type { Resources } from '../resources.js';
import { addTo, nobody } from './reply-quota.js';

/** A record's labels. The owner is whose share of the memory it counts toward; after a restart, a shared key is nobody's. */
const ownerField = 0;
/** `group:key` */
const nameField = 1;
/**
 * The time at which it is forgotten, its sequence, its fingerprint after its length, then the reply: its revision or 0,
 * its `revisions` as JSON after their length (0 for none), and its result.
 */
const entryField = 2;
/** About what a reply takes beside its bytes: its links, and its place in the index. */
const overheadBytes = 36;
const labels = new Packer();

/** Remembered replies, oldest first, in an arena: millions cost the collector nothing, and a snapshot forks it. */
export class ReplyTable {
  private readonly records: Sequences;
  private readonly index: HashIndex;
  private readonly byAge: Chain;
  private readonly bytesByOwner = new Map<number, number>();
  private counted = false;

  constructor(
    readonly arena: Arena,
    private readonly resources: Pick<Resources, 'hasher' | 'replyQuota'>,
  ) {
    this.records = new Sequences(arena, resources.hasher, { fields: 0, labels: 3, chained: true });
    this.index = new HashIndex(arena);
    this.byAge = new Chain(arena);
  }

  get oldest(): Handle {
    return this.byAge.start();
  }

  read(record: Handle): ByteReader {
    return new ByteReader(this.bytesOf(record, entryField));
  }

  find(name: Bytes): ByteReader | undefined {
    const record = this.recordOf(name);
    return record === nil ? undefined : this.read(record);
  }

  put(name: Bytes, entry: Bytes, owner: number): void {
    const old = this.recordOf(name);
    if (old !== nil) this.remove(old);
    const record = this.records.create(labels.reset().number(owner).plain(name).plain(entry));
    this.count(record, 1);
    this.index.insert(this.hashOf(name), record);
    this.byAge.insert(record);
  }

  remove(record: Handle): void {
    this.count(record, -1);
    this.index.remove(this.hashOf(this.bytesOf(record, nameField)), record);
    this.byAge.remove(record);
    this.records.destroy(record);
  }

  /** Each name with its entry, oldest first. */
  *all(): Iterable<readonly [name: Bytes, entry: Bytes]> {
    for (let record = this.oldest; record !== nil; record = this.byAge.step(record))
      yield [this.bytesOf(record, nameField), this.bytesOf(record, entryField)];
  }

  /** Says whether its replies count toward their owners' shares. At first they do not. */
  setCounted(counted: boolean): void {
    if (counted === this.counted) return;
    this.counted = counted;
    for (const [owner, bytes] of this.bytesByOwner)
      this.resources.replyQuota.add(owner, counted ? bytes : -bytes);
  }

  /** The same replies in a new arena. This table is released. */
  rebuilt(): ReplyTable {
    const table = new ReplyTable(new Arena(this.arena.meter), this.resources);
    for (let record = this.oldest; record !== nil; record = this.byAge.step(record)) {
      const owner = this.records.labelsOf(record).number(ownerField);
      table.put(this.bytesOf(record, nameField), this.bytesOf(record, entryField), owner);
    }
    table.setCounted(this.counted);
    this.release();
    return table;
  }

  release(): void {
    this.setCounted(false);
    this.arena.release();
  }

  private recordOf(name: Bytes): Handle {
    const hash = this.hashOf(name);
    let record = this.index.first(hash);
    while (record !== nil && !sameBytes(this.bytesOf(record, nameField), name))
      record = this.index.next(hash);
    return record;
  }

  private bytesOf(record: Handle, field: number): Bytes {
    return this.records.labelsOf(record).plain(field);
  }

  private hashOf({ buffer, start, end }: Bytes): number {
    return this.resources.hasher.hash(0, buffer, start, end);
  }

  private count(record: Handle, sign: number): void {
    const owner = this.records.labelsOf(record).number(ownerField);
    if (owner === nobody) return;
    const bytes = lengthOf(this.bytesOf(record, nameField)) + lengthOf(this.bytesOf(record, entryField));
    addTo(this.bytesByOwner, owner, sign * (bytes + overheadBytes));
    if (this.counted) this.resources.replyQuota.add(owner, sign * (bytes + overheadBytes));
  }
}
