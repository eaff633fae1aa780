import { type Bytes, ByteWriter } from '../protocol/bytes.js';
import { checkedCanonical } from '../protocol/canonical.js';
import type { Declaration, FieldsOf } from '../protocol/commands/declaration.js';
import { ManymapError, quote } from '../protocol/errors.js';
import type { Json } from '../protocol/json.js';
import type { Limits } from '../protocol/limits.js';
import { falseBytes, nullBytes, trueBytes } from '../protocol/reply.js';
import type { Collection } from './collection.js';
import { latestDeadlineMs, noDeadline } from './deadlines.js';
import type { KeyedCollection } from './keyed/keyed-collection.js';
import type { View, Watch } from './view.js';
import type { Work } from './work.js';

/** What a command may ask of the engine. */
export interface Context {
  readonly limits: Limits;
  nowMs(): number;
  /** Another structure's contents, which stay as they are until the command ends. Throws `not_found`. */
  source(name: string): Collection;
  /** Says that the command's writes cancelled each other out, so that it counts as no change. */
  cancelledOut(): void;
}

/** A result as JSON, or the work that gives it. */
export type Outcome = Bytes | Work<Bytes>;

export function isWork(outcome: Outcome): outcome is Work<Bytes> {
  return !('buffer' in outcome);
}

export function* workOf(outcome: Outcome): Work<Bytes> {
  return isWork(outcome) ? yield* outcome : outcome;
}

/** Carries out a command. It may be run again after a rollback, on a fork. */
export interface Plan<Of> {
  (collection: Of): Outcome;
  /** The result of a read on an immutable copy, if that is not the one that the collection gives. */
  readonly ifImmutable?: Bytes;
}

/** What a command waits for: that the key with this identity has a value. `nothing` is its result without one. */
export interface Wanted<Of> {
  readonly identity: Bytes;
  readonly nothing: Bytes;
  isReady(collection: Of): boolean;
}

/** The plan of a command that `waits`. */
export type WaitingPlan<Of> = Plan<Of> & { readonly wanted: Wanted<Of> };

/**
 * A command has two halves, because its fields are checked before the structure's lock and revision.
 * The handler checks and encodes the fields, reading nothing of the collection but its definition, and
 * returns the plan. An items read returns a view instead.
 */
export type Handlers<Declared extends Record<string, Declaration>, Of> = {
  readonly [Op in keyof Declared]: (
    collection: Of,
    fields: FieldsOf<Declared[Op]>,
    context: Context,
  ) => Declared[Op]['items'] extends true ? View<Of> : Plan<Of>;
};

/** For the reads with one answer that not every write can change, or that are slow: how to keep each current. */
export type Watches<Declared extends Record<string, Declaration>, Of> = {
  readonly [Op in keyof Declared]?: (
    collection: Of,
    fields: FieldsOf<Declared[Op]>,
    context: Context,
  ) => Watch<Of>;
};

const scratch = new ByteWriter();

export function flag(value: boolean): Bytes {
  return value ? trueBytes : falseBytes;
}

export function* flagOf(work: Work<boolean>): Work<Bytes> {
  return flag(yield* work);
}

export function count(value: number): Bytes {
  scratch.digits(value);
  return scratch.finish();
}

export function written<Subject>(
  write: (out: ByteWriter, subject: Subject) => void,
  subject: Subject,
): Bytes {
  write(scratch, subject);
  return scratch.finish();
}

/** Checks and encodes a key, row or column. */
export function keyFrom(
  { keyEquivalence }: KeyedCollection,
  key: Json,
  field: string,
  limits: Limits,
): Bytes {
  const bytes = checkedCanonical(key, field, limits, 'maxKeyBytes');
  keyEquivalence.identity(bytes, field);
  return bytes;
}

export function valueFrom(
  { valueEquivalence }: KeyedCollection,
  value: Json,
  field: string,
  limits: Limits,
): Bytes {
  const bytes = checkedCanonical(value, field, limits, 'maxValueBytes');
  valueEquivalence.identity(bytes, field);
  return bytes;
}

export function deadlineFrom(ttlMs: number | undefined, context: Context): number {
  return ttlMs === undefined ? noDeadline : Math.min(context.nowMs() + ttlMs, latestDeadlineMs);
}

/** The deadline that a command gives, and whether an entry that has one keeps that instead. */
export interface Timing {
  readonly deadlineMs: number;
  readonly keepTtl: boolean;
}

export type TimingFields = { readonly ttlMs?: number; readonly keepTtl?: boolean };

export function timingFrom({ ttlMs, keepTtl = false }: TimingFields, context: Context): Timing {
  return { deadlineMs: deadlineFrom(ttlMs, context), keepTtl };
}

/** The deadline of what is written over an entry whose own is `heldMs`. */
export function deadlineOver(heldMs: number, { deadlineMs, keepTtl }: Timing): number {
  return keepTtl && heldMs !== noDeadline ? heldMs : deadlineMs;
}

/** The plan of `ttl`. An immutable copy still holds deadlines, but nothing in it expires. */
export function timeUntil<Of>(deadlineIn: (collection: Of) => number, context: Context): Plan<Of> {
  const plan = (collection: Of): Bytes => {
    const deadlineMs = deadlineIn(collection);
    return deadlineMs === noDeadline ? nullBytes : count(Math.max(deadlineMs - context.nowMs(), 0));
  };
  return Object.assign(plan, { ifImmutable: nullBytes });
}

/** The structure named by `from`, which must be of the same family as the one written. */
export function sourceOf<Of extends Collection>(
  like: Of,
  name: string,
  context: Context,
  family: string,
): Of {
  const source = context.source(name);
  if (source instanceof like.constructor) return source as Of;
  throw new ManymapError('wrong_kind', `${quote(name)} is a ${source.definition.kind}; from needs ${family}`);
}

/** A fault in one item of a list, which an import turns into a line number. */
export class ItemError extends ManymapError {
  readonly fault: string;

  constructor(
    cause: ManymapError,
    field: string,
    readonly item: number,
  ) {
    super(cause.code, `${field}[${item}]: ${cause.message}`);
    this.fault = cause.message;
  }
}

/** Names the item's place in an expected error, and leaves any other alone. */
export function atItem(error: unknown, field: string, item: number): unknown {
  return error instanceof ManymapError ? new ItemError(error, field, item) : error;
}

export function mapItems<Item, Result>(
  items: readonly Item[],
  field: string,
  map: (item: Item) => Result,
): Result[] {
  const results: Result[] = [];
  try {
    for (const item of items) results.push(map(item));
  } catch (error) {
    throw atItem(error, field, results.length);
  }
  return results;
}
