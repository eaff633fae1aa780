import type { z } from 'zod';
import type { Section, sections } from '../commands/index.js';
import type { CommonFields, Declaration, FieldsOf } from '../protocol/commands/declaration.js';
import type { WireReply } from '../protocol/events.js';
import type { Json } from '../protocol/json.js';
import type { Predicate } from './paths.js';
import type { Signal } from './signal.js';

declare global {
  /** zod's types, and ours, name `URL`. This lets them compile in a program without DOM or Node types. */
  interface URL {
    href: string;
  }
}

export type AllSections = typeof sections;
type Declared<In extends Section, Op extends keyof AllSections[In]> = Extract<
  AllSections[In][Op],
  Declaration
>;

/** A command's own fields, as its declaration gives them. */
export type Fields<In extends Section, Op extends keyof AllSections[In]> = FieldsOf<Declared<In, Op>>;
export type Result<In extends Section, Op extends keyof AllSections[In]> = z.infer<
  Declared<In, Op>['result']
>;

export type OpsOf<In extends Section> = In extends Section ? keyof AllSections[In] : never;

export interface CallOptions {
  /** Aborting rejects the call with the signal's reason. A write that was sent may still take effect. */
  readonly signal?: Signal;
  /** Replaces the client's `timeoutMs` for this call. */
  readonly timeoutMs?: number;
}

export interface ReadOptions extends CallOptions, Pick<CommonFields, 'ifRevision' | 'lockToken'> {
  /** For calls that a batch can hold: fails with `expectation_failed`, changing nothing, unless the result matches. */
  readonly expect?: Predicate;
}
export interface WriteOptions extends ReadOptions, Pick<CommonFields, 'idempotencyKey'> {}

/** The options of a write that also takes the declared fields `Names`. */
export type WriteOptionsWith<
  In extends Section,
  Op extends keyof AllSections[In],
  Names extends keyof Fields<In, Op>,
> = WriteOptions & Pick<Fields<In, Op>, Names>;

export interface Quiet {
  /** Answer with a count instead of the items. */
  readonly quiet: true;
}

/** Any command of the protocol. */
export interface Command {
  readonly op: string;
  readonly [field: string]: unknown;
}

/** A successful reply. */
export interface Reply<Value = Json> extends Omit<WireReply, 'id' | 'error' | 'result'> {
  readonly result: Value;
}

/** A command that the client owns, and may still add to. */
export interface OutgoingCommand {
  op: string;
  [field: string]: unknown;
}

/** Where a handle sends its commands. Options other than `signal` and `timeoutMs` become fields. */
export interface CommandSender {
  result<Value>(command: OutgoingCommand, options?: CallOptions): Promise<Value>;
}

export interface Range<Point> {
  readonly gt?: Point;
  readonly gte?: Point;
  readonly lt?: Point;
  readonly lte?: Point;
}

/** What `handle.query` and `handle.watch` take: an items read without its name. */
export type ViewIn<Views> = {
  [Op in keyof Views]: { readonly op: Op } & (Views[Op] extends { fields: infer Own } ? Own : unknown);
}[keyof Views];

export type ItemIn<Views, View extends { readonly op: keyof Views }> = Views[View['op']] extends {
  item: infer Item;
}
  ? Item
  : never;
