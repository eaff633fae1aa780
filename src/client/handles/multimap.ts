import type { Kind } from '../../kinds/registry.js';
import type { Json } from '../../protocol/json.js';
import type { MultimapOptions } from '../../protocol/options.js';
import type { ViewOrder } from '../live/live-view.js';
import type { Command, Fields, Quiet, ReadOptions, WriteOptions, WriteOptionsWith } from '../types.js';
import { type Named, nameOf, StructureHandle } from './structure.js';

export interface MultimapViews<Key, Value> {
  get: { fields: { readonly key: Key; readonly descending?: boolean }; item: Value };
  keySet: { item: Key; unordered: true };
  keys: { item: Key; unordered: true };
  values: { item: Value; unordered: true };
  entries: { item: [Key, Value]; unordered: true };
  asMap: { item: [Key, Value[]]; unordered: true };
  keysOf: { fields: { readonly value: Value }; item: Key; unordered: true };
}

export interface MultimapReads<Key, Value> {
  count: { fields: { readonly key: Key }; item: number };
  containsKey: { fields: { readonly key: Key }; item: boolean };
  containsValue: { fields: { readonly value: Value }; item: boolean };
  containsEntry: { fields: { readonly key: Key; readonly value: Value }; item: boolean };
  getAt: { fields: Omit<Fields<'multimap', 'getAt'>, 'key'> & { readonly key: Key }; item: Value | null };
}

type EntryOptions = WriteOptionsWith<'multimap', 'put', 'ttlMs' | 'keepTtl'>;
type PopOptions<Key> = WriteOptionsWith<'multimap', 'pop', 'count' | 'fromEnd' | 'waitMs'> & {
  readonly toKey?: Key;
};

/** Keys, each with a set or a list of values. */
export class Multimap<Key = Json, Value = Json> extends StructureHandle<
  MultimapViews<Key, Value>,
  MultimapReads<Key, Value>
> {
  protected readonly family = 'multimap';

  /** Answers false if the same structure exists. */
  create(
    kind: Kind<'multimap'> = 'HashMultimap',
    options?: Partial<MultimapOptions> & WriteOptions,
  ): Promise<boolean> {
    return this.createAs(kind, options);
  }

  /** Answers whether it was added, as do the other puts. */
  put(key: Key, value: Value, options?: EntryOptions): Promise<boolean> {
    return this.run({ op: 'put', name: this.name, key, value }, options);
  }

  putAll(key: Key, values: readonly Value[], options?: EntryOptions): Promise<boolean> {
    return this.run({ op: 'putAll', name: this.name, key, values }, options);
  }

  putEntries(entries: readonly (readonly [Key, Value])[], options?: EntryOptions): Promise<boolean> {
    return this.run({ op: 'putAll', name: this.name, entries }, options);
  }

  /** Adds every entry of another multimap. */
  putFrom(other: Named, options?: EntryOptions): Promise<boolean> {
    return this.run({ op: 'putAll', name: this.name, from: nameOf(other) }, options);
  }

  /** Removes the first such entry, and answers whether there was one. */
  remove(key: Key, value: Value, options?: WriteOptions): Promise<boolean> {
    return this.run({ op: 'remove', name: this.name, key, value }, options);
  }

  /** Removes a key, and answers its values. */
  removeAll(key: Key, options: WriteOptions & Quiet): Promise<number>;
  removeAll(key: Key, options?: WriteOptions): Promise<Value[]>;
  removeAll(key: Key, options?: WriteOptions): Promise<unknown> {
    return this.run({ op: 'removeAll', name: this.name, key }, options);
  }

  /** Answers the old values. */
  replaceValues(key: Key, values: readonly Value[], options: EntryOptions & Quiet): Promise<number>;
  replaceValues(key: Key, values: readonly Value[], options?: EntryOptions): Promise<Value[]>;
  replaceValues(key: Key, values: readonly Value[], options?: EntryOptions): Promise<unknown> {
    return this.run({ op: 'replaceValues', name: this.name, key, values }, options);
  }

  /**
   * Removes up to `count` values from the front or the end, and answers them. If a wait is aborted just as it is
   * served, the call resolves with what it took, so that no value is lost.
   */
  pop(key: Key, options?: PopOptions<Key>): Promise<Value[]> {
    return this.run({ op: 'pop', name: this.name, key }, options);
  }

  /** A key's values, in the order they were added. */
  get(key: Key, options?: ReadOptions & { readonly descending?: boolean }): Promise<Value[]> {
    return this.run({ op: 'get', name: this.name, key }, options);
  }

  count(key: Key, options?: ReadOptions): Promise<number> {
    return this.run({ op: 'count', name: this.name, key }, options);
  }

  containsKey(key: Key, options?: ReadOptions): Promise<boolean> {
    return this.run({ op: 'containsKey', name: this.name, key }, options);
  }

  containsValue(value: Value, options?: ReadOptions): Promise<boolean> {
    return this.run({ op: 'containsValue', name: this.name, value }, options);
  }

  containsEntry(key: Key, value: Value, options?: ReadOptions): Promise<boolean> {
    return this.run({ op: 'containsEntry', name: this.name, key, value }, options);
  }

  /** Milliseconds until the first such entry expires; null if it is absent, or has no deadline. */
  ttl(key: Key, value: Value, options?: ReadOptions): Promise<number | null> {
    return this.run({ op: 'ttl', name: this.name, key, value }, options);
  }

  /** The distinct keys. */
  keySet(options?: ReadOptions): Promise<Key[]> {
    return this.run({ op: 'keySet', name: this.name }, options);
  }

  /** One key for each entry. */
  keys(options?: ReadOptions): Promise<Key[]> {
    return this.run({ op: 'keys', name: this.name }, options);
  }

  values(options?: ReadOptions): Promise<Value[]> {
    return this.run({ op: 'values', name: this.name }, options);
  }

  entries(options?: ReadOptions): Promise<[Key, Value][]> {
    return this.run({ op: 'entries', name: this.name }, options);
  }

  asMap(options?: ReadOptions): Promise<[Key, Value[]][]> {
    return this.run({ op: 'asMap', name: this.name }, options);
  }

  /** The distinct keys that hold a value, in no set order. */
  keysOf(value: Value, options?: ReadOptions): Promise<Key[]> {
    return this.run({ op: 'keysOf', name: this.name, value }, options);
  }

  /** List kinds only, like the three methods below. */
  getAt(key: Key, index: number, options?: ReadOptions & { readonly fromEnd?: boolean }): Promise<Value> {
    return this.run({ op: 'getAt', name: this.name, key, index }, options);
  }

  /** Answers the value removed. */
  removeAt(key: Key, index: number, options?: WriteOptions): Promise<Value> {
    return this.run({ op: 'removeAt', name: this.name, key, index }, options);
  }

  /** Answers the old value. */
  setAt(key: Key, index: number, value: Value, options?: EntryOptions): Promise<Value> {
    return this.run({ op: 'setAt', name: this.name, key, index, value }, options);
  }

  insertAt(key: Key, index: number, value: Value, options?: EntryOptions): Promise<boolean> {
    return this.run({ op: 'insertAt', name: this.name, key, index, value }, options);
  }

  /** Only a view of one key's values is in a set order. */
  protected orderOf(view: Command): ViewOrder {
    return { positional: 'key' in view };
  }
}
