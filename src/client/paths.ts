import type { Predicate as WirePredicate } from '../commands/query.js';
import type { Json } from '../protocol/json.js';

/** The JSON Pointers into a type. Below four levels, and inside plain `Json`, any pointer passes. */
export type Path<Value, Depth extends unknown[] = []> =
  | ''
  | (Json extends Value
      ? `/${string}`
      : Depth['length'] extends 4
        ? `/${string}`
        : Value extends readonly unknown[]
          ? number extends Value['length']
            ? `/${number}${Path<Value[number], [...Depth, 0]>}`
            : Below<Value, keyof Value & `${number}`, Depth>
          : Value extends object
            ? Below<Value, keyof Value & string, Depth>
            : never);

type Below<Value, Name extends keyof Value & string, Depth extends unknown[]> = Name extends string
  ? `/${Name}${Path<Value[Name], [...Depth, 0]>}`
  : never;

/** The type at a JSON Pointer. A missing part is null. */
export type At<Value, Pointer> = Pointer extends ''
  ? Value
  : Pointer extends `/${infer Name}/${infer Rest}`
    ? At<Member<Value, Name>, `/${Rest}`>
    : Pointer extends `/${infer Name}`
      ? Member<Value, Name>
      : Json;

type Member<Value, Name> = Json extends Value
  ? Json
  : Value extends object
    ? Name extends keyof Value
      ? Exclude<Value[Name], undefined> | (undefined extends Value[Name] ? null : never)
      : Value extends readonly (infer Item)[]
        ? Item | null
        : null
    : null;

type Tests<Part> = { readonly [Test in 'eq' | 'ne' | 'gt' | 'gte' | 'lt' | 'lte']?: Part } & {
  readonly in?: readonly Part[];
} & Pick<WirePredicate, 'prefix' | 'type'>;

type TestsAt<Item, Pointer> = Pointer extends string
  ? { readonly path: Pointer } & Tests<At<Item, Pointer>>
  : never;

/** Tests on an item, or on the part at `path`, all of which must hold; or one of `all`, `any` and `not`. */
export type Predicate<Item = Json> =
  | ({ readonly path?: undefined } & Tests<Item>)
  | TestsAt<Item, Path<Item>>
  | { readonly all: readonly Predicate<Item>[] }
  | { readonly any: readonly Predicate<Item>[] }
  | { readonly not: Predicate<Item> };
