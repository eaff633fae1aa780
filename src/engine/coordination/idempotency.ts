import { hash } from 'node:crypto';
import { Pace, stepsFor, stepsPerYield, type Work } from '../../collections/work.js';
import { Arena, nil } from '../../core/arena.js';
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
import { nobody, type ReplyHolder } from './reply-quota.js';
import { ReplyTable } from './reply-table.js';

/** An idempotency key, with what it was sent for. */
export interface KeyedRequest {
  readonly group: string;
  readonly key: string;
  readonly fingerprint: Bytes;
  readonly sequence: number;
  /** The id of the token or user that sent it. */
  readonly owner: string | undefined;
  /** Whether the key is shared with other callers, or is its owner's alone. */
  readonly scope: 'shared' | 'token' | 'user';
}

export function fingerprintOf(data: string | Uint8Array): Bytes {
  return { buffer: hash('sha256', data, 'buffer'), start: 0, end: 16 };
}

/** On a full disk a snapshot leaves out larger results, since those of removals hold the very data that was removed. */
const mostLeanResultBytes = 1024;
const scratch = new ByteWriter();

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
  private entries: ReplyTable | undefined = undefined;
  private countedBytes = 0;

  /** A standby's replies are not `counted` toward the limit, since it takes no keys. */
  constructor(
    private readonly resources: Resources,
    private counted = true,
  ) {}

  get sizeBytes(): number {
    return this.entries?.arena.sizeBytes ?? 0;
  }

  startCounting(): void {
    this.counted = true;
    this.entries?.setCounted(true);
    this.recount();
  }

  /** Passes every reply to a standby that has none. */
  moveTo(other: Idempotency): void {
    this.entries?.setCounted(false);
    other.entries = this.entries;
    this.entries = undefined;
    this.recount();
  }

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
    const entry = this.entries?.find(name);
    if (entry === undefined || entry.varint() <= this.resources.clock.nowMs()) {
      this.resources.replyQuota.requireRoom(this.holderOf(keyed), false);
      return undefined;
    }
    const sequence = entry.varint();
    if (keyed.sequence > sequence) {
      this.resources.replyQuota.requireRoom(this.holderOf(keyed), true);
      return undefined;
    }
    if (keyed.sequence < sequence) throw keyConflict(keyed, 'a later sequence');
    if (!sameBytes(entry.sized(), keyed.fingerprint)) throw keyConflict(keyed, 'a different command');
    const revision = entry.varint() || undefined;
    const revisions = entry.sized();
    const result = retain(entry.rest());
    if (lengthOf(result) === 0) throw resultNotKept(keyed);
    return {
      result,
      revision,
      revisions: lengthOf(revisions) > 0 ? JSON.parse(textOf(revisions)) : undefined,
    };
  }

  requireRoomFor(keyed: KeyedRequest, replyBytes: number): void {
    this.resources.replyQuota.requireRoomFor(this.holderOf(keyed), replyBytes);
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
    this.put(name, entry, this.numberOf(keyed.owner));
  }

  /** Replays a `reply` record. */
  restore(group: string, body: ByteReader): void {
    const key = body.sized();
    const entry = body.rest();
    if (new ByteReader(entry).varint() <= this.resources.clock.nowMs()) return;
    scratch.ascii(`${group}:`);
    scratch.bytes(key);
    const owner = { ...key, start: key.buffer.lastIndexOf(0x22, key.end - 1) + 1 };
    this.put(scratch.finish(), entry, this.numberOf(textOf(owner) || undefined));
  }

  /** Forgets expired replies, and gives back the memory of a burst that has passed. */
  *sweep(): Work<void> {
    while (this.forgetExpired(stepsPerYield)) yield;
    for (let page = 1; this.entries !== undefined && page < this.entries.arena.pageCount; page++)
      if (this.entries.arena.evacuate(page, 0.5, false)) yield;
    if (this.entries?.arena.isMostlyEmpty) this.entries = this.entries.rebuilt();
    this.recount();
  }

  /** A `lean` one keeps every key, so that no repeat runs twice, but no large result. */
  fork(lean = false): RememberedReplies {
    const fork = this.entries && new ReplyTable(this.entries.arena.fork(), this.resources);
    return {
      *dump(records) {
        const pace = new Pace();
        for (const [name, entry] of fork?.all() ?? []) {
          writeRecord(records, name, lean ? withoutLargeResult(entry) : entry);
          if (pace.due(stepsFor(lengthOf(entry)))) yield;
        }
      },
      release: () => fork?.release(),
    };
  }

  reset(): void {
    this.entries?.release();
    this.entries = undefined;
    this.recount();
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
    if (entries.oldest === nil) this.reset();
    else this.recount();
    return left === 0;
  }

  private put(name: Bytes, entry: Bytes, owner: number): void {
    this.entries ??= new ReplyTable(new Arena(this.resources.meter), this.resources);
    this.entries.setCounted(this.counted);
    this.entries.put(name, entry, owner);
    this.recount();
  }

  private recount(): void {
    if (!this.counted) return;
    const bytes = this.entries?.arena.blockBytes ?? 0;
    this.resources.counts.idempotencyBytes += bytes - this.countedBytes;
    this.countedBytes = bytes;
  }

  private holderOf({ owner, scope }: KeyedRequest): ReplyHolder {
    return { owner: this.numberOf(owner), isUser: scope === 'user' };
  }

  private numberOf(owner: string | undefined): number {
    if (owner === undefined) return nobody;
    const id = Buffer.from(owner);
    return this.resources.hasher.hash(0, id, 0, id.length) >>> 4 || 1;
  }
}

export function isSameKey(left: KeyedRequest, right: KeyedRequest): boolean {
  return sameBytes(nameOf(left), nameOf(right));
}

export function keyConflict({ key }: KeyedRequest, other: string): ManymapError {
  return new ManymapError('conflict', `idempotencyKey ${quote(key)} was used for ${other}; use a new key`);
}

function resultNotKept({ key }: KeyedRequest): ManymapError {
  return new ManymapError(
    'conflict',
    `the command with idempotencyKey ${quote(key)} has run, but its reply was not kept, because the disk was full; read what it left`,
  );
}

function withoutLargeResult(entry: Bytes): Bytes {
  const reader = new ByteReader(entry);
  // The time, the sequence, the fingerprint, the revision and the revisions come before the result.
  for (const field of ['varint', 'varint', 'sized', 'varint', 'sized'] as const) reader[field]();
  const result = reader.rest();
  return lengthOf(result) > mostLeanResultBytes ? { ...entry, end: result.start } : entry;
}

/** The key is written as JSON, which keeps lone surrogates apart. If it is not shared, its owner's id follows. */
export function nameOf({ group, key, owner, scope }: KeyedRequest): Bytes {
  return bytesOf(`${group}:${JSON.stringify(key)}${scope === 'shared' ? '' : owner}`);
}

function writeRecord(records: RecordWriter, { buffer, start, end }: Bytes, entry: Bytes): void {
  const colon = buffer.indexOf(0x3a, start);
  const out = records.open(recordTypes.reply, textOf({ buffer, start, end: colon }, 'latin1'));
  out.sized({ buffer, start: colon + 1, end });
  out.bytes(entry);
  records.close();
}
