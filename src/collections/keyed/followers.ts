import type { Handle } from '../../core/arena.js';
import type { Item } from '../../core/runs/item.js';
import { type Bytes, ByteWriter, textOf } from '../../protocol/bytes.js';
import { GroupItems, type Grouping, type WriteRecord } from '../items.js';
import type { Changes, EntryChange, Follower } from '../view.js';
import { linkedWalk } from '../walk.js';
import type { Keys } from './keys.js';

const scratch = new ByteWriter();

/** Runs `write` and gives what it wrote as text. */
export function textWritten<Subject>(
  write: (out: ByteWriter, subject: Subject) => void,
  subject: Subject,
): string {
  write(scratch, subject);
  return textOf(scratch.finish());
}

export interface RecordFollowing {
  readonly write: WriteRecord;
  /** Whether the entry stands for an item of the view; by default each does. */
  readonly selects?: (entry: Item) => boolean;
  /** Whether the entry is all that the view holds, if that is cheap to tell. */
  readonly isOnly?: (entry: Item) => boolean;
  /** Whether items may repeat, so that only its index tells which one expired. */
  readonly repeats?: boolean;
  /** The index of a change, if that is not its place in its key or row. */
  readonly indexOf?: (change: EntryChange) => number;
}

/** Follows a view in which an item comes and goes with one entry or cell. */
export function followRecords(
  changes: Changes,
  { write, selects, isOnly, repeats, indexOf }: RecordFollowing,
): Follower {
  const itemOf = (entry: Item | undefined): string | undefined =>
    entry === undefined || changes.overflowed || selects?.(entry) === false
      ? undefined
      : textWritten(write, entry);
  return {
    changing(change) {
      const { old, entry, place, cause } = change;
      const isPlaced =
        changes.placed || (changes.ordered && (cause === 'index' || (cause === 'expiry' && repeats)));
      changes.change(itemOf(old), itemOf(entry), isPlaced ? (indexOf?.(change) ?? place.index) : undefined);
      if (entry === undefined && isOnly?.(place)) changes.emptied();
    },
    settle() {},
  };
}

/** Follows the keys themselves. `keyOf` gives an entry's. */
export function followKeys(changes: Changes, keys: Keys, keyOf: (entry: Item) => Handle): Follower {
  return {
    changing({ old, entry }) {
      const key = keyOf((old ?? entry) as Item);
      if (changes.overflowed || (old && entry) || keys.countOf(key) !== (old ? 1 : 0)) return;
      const item = textOf(keys.spellingOf(key));
      changes.change(old && item, entry && item);
    },
    settle() {},
  };
}

/** Follows a view of whole groups: each group that a commit touches changes once, from first to last. */
export function followGroups(
  changes: Changes,
  keys: Keys,
  keyOf: (entry: Item) => Handle,
  grouping: Grouping,
): Follower {
  const touched = new Map<string, { readonly identity: Bytes; readonly old: string | undefined }>();
  let heldBytes = 0;

  function itemOf(key: Handle): string | undefined {
    if (keys.countOf(key) === 0 || changes.overflowed) return undefined;
    const items = new GroupItems(
      linkedWalk(key, () => 0),
      grouping,
    );
    let whole = false;
    while (!whole && heldBytes + scratch.length <= changes.mostBytes) whole = items.write(scratch);
    heldBytes += scratch.length;
    if (!whole) changes.overflow();
    return textOf(scratch.finish());
  }

  return {
    changing(change: EntryChange) {
      if (changes.overflowed) return;
      const key = keyOf((change.old ?? change.entry) as Item);
      const identity = keys.identityOf(key);
      const name = textOf(identity, 'latin1');
      if (touched.has(name)) return;
      const old = itemOf(key);
      touched.set(name, { identity, old });
      changes.hold(name.length + (old?.length ?? 0));
      if (touched.size * 16 > changes.mostBytes) changes.overflow();
      if (changes.overflowed) touched.clear();
    },
    settle() {
      for (const { identity, old } of touched.values())
        changes.change(old, itemOf(keys.findIdentity(identity)));
    },
  };
}

/** A change's index from the other end of a list that has `size` items before it. */
export function mirrored({ old }: EntryChange, index: number, size: number): number {
  return size - index - (old === undefined ? 0 : 1);
}
