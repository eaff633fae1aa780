import type { z } from 'zod';
import type { Declaration } from '../protocol/commands/declaration.js';
import type { OptionSet } from '../protocol/commands/fields.js';

/**
 * A REST route below `/v1/structures`, which runs one command. Families may share a method and path if they give it
 * the same op, or if the later one's body is an object of fields, by which its requests are known.
 */
export interface Route<Op extends string = string> {
  readonly method: 'GET' | 'PUT' | 'POST' | 'DELETE';
  /** Each `:field` fills that field of the command. */
  readonly path: string;
  readonly op: Op;
  /** The field that the body fills; `*` when the body is an object of fields. */
  readonly body?: string;
  /** The body is a list of pairs, and an object may stand for those of its members. */
  readonly takesObject?: true;
  /** A result of `true` means that the path names something new. */
  readonly creates?: true;
  /** A field of the path that is a number or a string, whichever the structure's domain takes. */
  readonly point?: string;
}

/** Each is also the import option that chooses its column. */
export const fileFields = ['key', 'value', 'row', 'column', 'from', 'to'] as const;
export type FileField = (typeof fileFields)[number];

/** How a family's items go into files and come out of them. */
export interface FileShape<Op extends string = string> {
  /** What a message calls a structure of the family. */
  readonly noun: string;
  /** The fields of an item in a file, in their usual order. The item is an array of them. */
  readonly fields: readonly FileField[];
  /** The first two fields are the ends of a range, which takes their place in the item, or is all of it. */
  readonly ranged?: true;
  /** The items are cells, so a file may hold a row to a line. `columns` is the read that lists the columns. */
  readonly wide?: { readonly columns: Op };
  /** The read that lists every item. */
  readonly view: Op;
  /** The write that adds many items, its field that lists them, and what a message says that each must be. */
  readonly load: { readonly op: Op; readonly field: string; readonly item: string };
}

/** All that is said of a family of kinds, which share their commands. It needs no server, so clients may use its types. */
export interface FamilyDeclaration<
  Names extends string = string,
  Filled extends object = object,
  Commands extends Record<string, Declaration> = Record<string, Declaration>,
> {
  /** A heading for its commands. */
  readonly title: string;
  readonly kinds: readonly Names[];
  readonly options: OptionSet<Filled>;
  readonly commands: Commands;
  /** Fields that it adds to the commands which every kind has, such as `size`. */
  readonly commonFields?: z.ZodRawShape;
  readonly routes: readonly Route<NoInfer<keyof Commands & string>>[];
  readonly file: FileShape<NoInfer<keyof Commands & string>>;
}

export function declareFamily<
  const Names extends string,
  Filled extends object,
  Commands extends Record<string, Declaration>,
>(family: FamilyDeclaration<Names, Filled, Commands>): FamilyDeclaration<Names, Filled, Commands> {
  return family;
}

/** A family with its code. That has no type here, which keeps the server's types out of a browser's program. */
export type Implemented<Declared> = Declared & { readonly implementation: unknown };
