import { hash } from 'node:crypto';
import { Pace, stepsFor, stepsPerYield, type Work } from '../../collections/work.js';
import { Arena, type Handle, nil } from '../../core/arena.js';
import { HashIndex } from '../../core/hash-index.js';
import { RecordLayout } from '../../core/layout.js';
import {
  ByteReader,
  type Bytes,
  ByteWriter,
  bytesOf,
  lengthOf,
  sameBytes,
  textOf,
} from '../../protocol/bytes.js';
import { retain } from '../../protocol/canonical.js';
import { ManymapError, quote } from '../../protocol/errors.js';

import type { Success } from '../../protocol/reply.js';
import { type RecordWriter, recordTypes } from '../persistence/records.js';
import type { Resources } from '../resources.js';

/** An idempotency key, with what it was sent for. */
export interface KeyedRequest {
  readonly group: string;
  readonly key: string;
  readonly fingerprint: Bytes;
  readonly sequence: number;
}

export function fingerprintOf(data: string | Uint8Array): Bytes {
  return { buffer: hash('sha256', data, 'buffer'), start: 0, end: 16 };
}

/**
 * The blobs are `group:key` and the entry. An entry is the time at which it is forgotten, its sequence,
 * its fingerprint after its length, then the reply: its revision or 0, its `revisions` as JSON after
 * their length (0 for none), and its result.
 */
const layout = new RecordLayout();
const byAge = layout.chain();
const shape = layout.shape(2);
/** This much idle memory is not worth a move. */
const idleBytes = 256 * 1024;
const largeReplyBytes = 64 * 1024;
const scratch = new ByteWriter();

/** Remembered replies, oldest first, in an arena: millions cost the collector nothing, and a snapshot forks it. */
class Entries {
  readonly index: HashIndex;
  readonly head: number;

  constructor(
    readonly arena: Arena,
    resources: Resources,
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

  put(name: Bytes, entry: Bytes, asOldest: boolean): void {
    this.delete(name);
    const record = shape.create(this.arena, name, entry);
    this.index.insert(record);
    byAge.insert(this.arena, this.head, record, asOldest ? this.oldest : nil);
  }

  /** Returns the size of the entry moved, or 0 if there was none. */
  moveNewestTo(newer: Entries): number {
    const record = byAge.start(this.arena, this.head, true);
    if (record === nil) return 0;
    const entry = shape.blob(this.arena, record, 1);
    newer.put(shape.blob(this.arena, record, 0), entry, true);
    this.remove(record);
    return lengthOf(entry);
  }

  delete(name: Bytes): void {
    const record = this.index.find(nil, nil, name);
    if (record !== nil) this.remove(record);
  }

  remove(record: Handle): void {
    this.index.remove(record);
    byAge.remove(this.arena, this.head, record);
    shape.destroy(this.arena, record);
  }
}

/** A fork of the remembered replies, for a snapshot. */
export interface RememberedReplies {
  dump(records: RecordWriter): Work<void>;
  release(): void;
}

/**
 * The replies to idempotency keys. None is forgotten early, since that would let a retry run twice:
 * when they fill their limit, new keys are refused instead.
 */
export class Idempotency {
  private readonly running = new Map<string, Promise<void>>();
  private entries: Entries | undefined = undefined;
  /** While a sparse arena is being emptied into a new one, the replies still in it. */
  private older: Entries | undefined = undefined;
  private countedBytes = 0;

  constructor(private readonly resources: Resources) {}

  /** Resolves when the command that is running under this key has taken effect; undefined if there is none. */
  runningUnder(keyed: KeyedRequest): Promise<void> | undefined {
    return this.running.size === 0 ? undefined : this.running.get(textOf(nameOf(keyed)));
  }

  noteRunning(keyed: KeyedRequest, pending: Promise<void>): Promise<void> {
    const name = textOf(nameOf(keyed));
    const ended = pending.then(() => void this.running.delete(name));
    this.running.set(name, ended);
    return ended;
  }

  /** The first reply to this key. Undefined means that the command may run, and that its reply will be kept. */
  recall(keyed: KeyedRequest): Success | undefined {
    this.forgetExpired(8);
    const name = nameOf(keyed);
    const entry = this.entries?.find(name) ?? this.older?.find(name);
    if (entry === undefined || entry.varint() <= this.resources.clock.nowMs()) {
      this.requireRoom(1);
      return undefined;
    }
    const sequence = entry.varint();
    if (keyed.sequence > sequence) {
      // Reusing a key seldom takes more memory, so it goes on for a while after new keys are refused.
      this.requireRoom(1.25);
      return undefined;
    }
    if (keyed.sequence < sequence) throw keyConflict(keyed, 'a later sequence');
    if (!sameBytes(entry.sized(), keyed.fingerprint)) throw keyConflict(keyed, 'a different command');
    const revision = entry.varint() || undefined;
    const revisions = entry.sized();
    const result = retain(entry.rest());
    return {
      result,
      revision,
      revisions: lengthOf(revisions) > 0 ? JSON.parse(textOf(revisions)) : undefined,
    };
  }

  /** Large replies may fill only half of the memory, so that a few of them cannot shut out every other write. */
  requireRoomFor(replyBytes: number): void {
    if (
      replyBytes < largeReplyBytes ||
      this.resources.counts.idempotencyBytes + replyBytes <= this.mostBytes / 2
    )
      return;
    throw this.refusal('ask for a smaller reply, as with quiet');
  }

  /** Keeps the reply, and writes it beside the records of the commit that it answers. */
  remember(keyed: KeyedRequest, { result, revision = 0, revisions }: Success, records: RecordWriter): void {
    const name = nameOf(keyed);
    scratch.varint(this.resources.clock.nowMs() + this.resources.limits.idempotencyMs);
    scratch.varint(keyed.sequence);
    scratch.sized(keyed.fingerprint);
    scratch.varint(revision);
    scratch.sized(bytesOf(JSON.stringify(revisions) ?? ''));
    scratch.bytes(result);
    const entry = scratch.finish();
    writeRecord(records, name, entry);
    this.put(name, entry);
  }

  /** Replays a `reply` record. */
  restore(group: string, body: ByteReader): void {
    const key = body.sized();
    const entry = body.rest();
    if (new ByteReader(entry).varint() <= this.resources.clock.nowMs()) return;
    scratch.ascii(`${group}:`);
    scratch.bytes(key);
    this.put(scratch.finish(), entry);
  }

  /** Forgets expired replies, and gives back the memory of a burst that has passed. */
  *sweep(): Work<void> {
    while (this.forgetExpired(stepsPerYield)) yield;
    const arena = this.entries?.arena;
    if (
      this.older === undefined &&
      arena !== undefined &&
      arena.sizeBytes > arena.liveBytes * 2 + idleBytes
    ) {
      this.older = this.entries;
      this.entries = undefined;
    }
    for (const pace = new Pace(); this.older !== undefined; ) {
      const bytes = this.older.moveNewestTo(this.current());
      if (bytes === 0) this.releaseOlder();
      if (pace.due(stepsFor(bytes))) yield;
    }
  }

  fork(): RememberedReplies {
    const forks = [this.older, this.entries].flatMap((each) =>
      each ? [new Entries(each.arena.fork(), this.resources)] : [],
    );
    return {
      *dump(records) {
        const pace = new Pace();
        for (const { arena, oldest } of forks) {
          for (let record = oldest; record !== nil; record = byAge.next(arena, record)) {
            const entry = shape.blob(arena, record, 1);
            writeRecord(records, shape.blob(arena, record, 0), entry);
            if (pace.due(stepsFor(lengthOf(entry)))) yield;
          }
        }
      },
      release() {
        for (const { arena } of forks) arena.release();
      },
    };
  }

  reset(): void {
    this.entries?.arena.release();
    this.entries = undefined;
    this.releaseOlder();
  }

  /** Returns whether it stopped only because it had forgotten `most`. */
  private forgetExpired(most: number): boolean {
    const { entries } = this;
    if (entries === undefined) return false;
    const nowMs = this.resources.clock.nowMs();
    let left = most;
    for (; left > 0 && entries.oldest !== nil && entries.read(entries.oldest).varint() <= nowMs; left--) {
      entries.remove(entries.oldest);
    }
    if (entries.oldest === nil && this.older === undefined) this.reset();
    else this.recount();
    return left === 0;
  }

  private current(): Entries {
    this.entries ??= new Entries(new Arena(this.resources.meter), this.resources);
    return this.entries;
  }

  private put(name: Bytes, entry: Bytes): void {
    this.older?.delete(name);
    this.current().put(name, entry, false);
    this.recount();
  }

  private releaseOlder(): void {
    this.older?.arena.release();
    this.older = undefined;
    this.recount();
  }

  private recount(): void {
    const bytes = (this.entries?.arena.liveBytes ?? 0) + (this.older?.arena.liveBytes ?? 0);
    this.resources.counts.idempotencyBytes += bytes - this.countedBytes;
    this.countedBytes = bytes;
  }

  /** Replies are kept even at the memory cap, for deletes, so they may take only a share of it. */
  private get mostBytes(): number {
    return Math.floor(Math.min(this.resources.limits.maxIdempotencyBytes, this.resources.meter.capBytes / 4));
  }

  private requireRoom(margin: number): void {
    if (this.resources.counts.idempotencyBytes >= this.mostBytes * margin)
      throw this.refusal('retry later, or send fewer keys');
  }

  private refusal(advice: string): ManymapError {
    const bound = `${this.mostBytes} bytes: the limit maxIdempotencyBytes, or a quarter of maxMemory if that is less`;
    return new ManymapError(
      'overloaded',
      `the replies kept for idempotency keys would not fit their memory (${bound}); ${advice}`,
    );
  }
}

export function keyConflict({ key }: KeyedRequest, other: string): ManymapError {
  return new ManymapError('conflict', `idempotencyKey ${quote(key)} was used for ${other}; use a new key`);
}

/** The key is written as JSON, which keeps lone surrogates apart. */
function nameOf({ group, key }: KeyedRequest): Bytes {
  return bytesOf(`${group}:${JSON.stringify(key)}`);
}

function writeRecord(records: RecordWriter, { buffer, start, end }: Bytes, entry: Bytes): void {
  const colon = buffer.indexOf(0x3a, start);
  const out = records.open(recordTypes.reply, textOf({ buffer, start, end: colon }, 'latin1'));
  out.sized({ buffer, start: colon + 1, end });
  out.bytes(entry);
  records.close();
}
