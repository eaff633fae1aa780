import { type Handle, nil } from '../core/arena.js';
import { type Bytes, ByteWriter, textOf } from '../protocol/bytes.js';
import { GroupItems, type Grouping, type Walk, type WriteRecord } from './items.js';
import type { Changes, Follower } from './view.js';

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
  /** Whether the record stands for an item of the view; by default each does. */
  readonly selects?: (record: Handle) => boolean;
  /** Whether the record is all that the view holds, if that is cheap to tell. */
  readonly isOnly?: (record: Handle) => boolean;
}

/** Follows a view in which an item comes and goes with one record. */
export function followRecords(changes: Changes, { write, selects, isOnly }: RecordFollowing): Follower {
  const itemOf = (record: Handle): string | undefined =>
    changes.overflowed || selects?.(record) === false ? undefined : textWritten(write, record);
  let old: string | undefined;
  return {
    added: (record, index) => changes.change(undefined, itemOf(record), index),
    removing(record, index) {
      changes.change(itemOf(record), undefined, index);
      if (isOnly?.(record)) changes.emptied();
    },
    overwriting(record) {
      old = itemOf(record);
    },
    overwritten: (record, index) => changes.change(old, itemOf(record), index),
    settle() {},
  };
}

export interface GroupFollowing {
  readonly grouping: Grouping;
  /** What `grouping` takes for the group that a record is a member of. */
  readonly keyOf: (record: Handle) => Handle;
  /** A copy of the key's identity, which `find` takes. */
  readonly identityOf: (key: Handle) => Bytes;
  readonly find: (identity: Bytes) => Handle;
}

/** Follows a view of whole groups: each group that a commit touches changes once, from first to last. */
export function followGroups(
  changes: Changes,
  { grouping, keyOf, identityOf, find }: GroupFollowing,
): Follower {
  const touched = new Map<string, { readonly identity: Bytes; readonly old: string | undefined }>();
  let heldBytes = 0;

  /** The group's item as it would be without the member `absent`. */
  function itemOf(key: Handle, absent: Handle): string | undefined {
    if (key === nil || changes.overflowed) return undefined;
    const members = walkWithout(grouping.members(key), absent);
    if (members.first === nil) return undefined;
    const items = new GroupItems({ first: key, next: () => nil }, { ...grouping, members: () => members });
    let whole = false;
    while (!whole && heldBytes + scratch.length <= changes.mostBytes) whole = items.write(scratch);
    heldBytes += scratch.length;
    if (!whole) changes.overflow();
    return textOf(scratch.finish());
  }

  function touch(record: Handle, absent: Handle): void {
    if (changes.overflowed) return;
    const key = keyOf(record);
    const identity = identityOf(key);
    const name = textOf(identity, 'latin1');
    if (touched.has(name)) return;
    const old = itemOf(key, absent);
    touched.set(name, { identity, old });
    changes.hold(name.length + (old?.length ?? 0));
    if (touched.size * 16 > changes.mostBytes) changes.overflow();
    if (changes.overflowed) touched.clear();
  }

  return {
    added: (record) => touch(record, record),
    removing: (record) => touch(record, nil),
    overwriting: (record) => touch(record, nil),
    overwritten() {},
    settle() {
      for (const { identity, old } of touched.values()) changes.change(old, itemOf(find(identity), nil));
    },
  };
}

function walkWithout({ first, next }: Walk, absent: Handle): Walk {
  const past = (record: Handle): Handle => (record !== nil && record === absent ? next(record) : record);
  return { first: past(first), next: (record) => past(next(record)) };
}
