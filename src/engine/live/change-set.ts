import type { Changes } from '../../collections/view.js';

interface ItemChange {
  readonly old: string | undefined;
  readonly item: string | undefined;
  readonly index: number | undefined;
}

/** About what a change adds to its items. */
const changeBytes = 32;

/** What one commit did to one view. */
export type ChangeSummary =
  | { readonly type: 'nothing' }
  | { readonly type: 'overflow' }
  /** `doubtful` if the changes may leave the view as it was, which only a look at both can tell. */
  | {
      readonly type: 'changes';
      readonly json: string;
      readonly doubtful: boolean;
      readonly onlyClears: boolean;
    };

/** Gathers the changes of one view in one commit, and nets them. */
export class ChangeSet implements Changes {
  overflowed = false;
  /** A subscription's steps: the item that an item becomes, or undefined if it is filtered out. */
  private readonly refine: ((item: string) => string | undefined) | undefined;
  private changes: ItemChange[] = [];
  private bytes = 0;
  private heldBytes = 0;
  /** Whether a `clear` comes first, for items that `changes` does not list. */
  private cleared = false;
  /** How many of `changes`, taken together, empty an ordered view. */
  private emptying = 0;

  constructor(
    readonly ordered: boolean,
    readonly mostBytes: number,
    refine: ChangeSet['refine'],
    /** Counts bytes among those of all views, and says whether they fit. */
    private readonly count: (bytes: number) => boolean,
  ) {
    this.refine = refine;
  }

  change(before: string | undefined, after: string | undefined, index?: number): void {
    if (this.overflowed) return;
    const old = this.refined(before);
    const item = this.refined(after);
    if (old === item) return;
    this.changes.push({ old, item, index: this.ordered ? index : undefined });
    const bytes = changeBytes + Buffer.byteLength(old ?? '') + Buffer.byteLength(item ?? '');
    this.bytes += bytes;
    this.hold(bytes);
    if (this.bytes > this.mostBytes) this.overflow();
  }

  hold(bytes: number): void {
    this.heldBytes += bytes;
    if (!this.count(bytes)) this.overflow();
  }

  release(): void {
    this.count(-this.heldBytes);
    this.heldBytes = 0;
  }

  emptied(): void {
    if (!this.ordered) return;
    if (this.overflowed) this.clear();
    else if (this.changes.length > 1) this.emptying = this.changes.length;
  }

  overflow(): void {
    this.release();
    this.overflowed = true;
    this.changes = [];
  }

  clear(): void {
    this.release();
    this.overflowed = false;
    this.changes = [];
    this.bytes = 0;
    this.cleared = true;
    this.emptying = 0;
  }

  summary(): ChangeSummary {
    if (this.overflowed) return { type: 'overflow' };
    const net = this.changes.length > 1 ? netted(this.changes) : this.changes;
    const changes = this.ordered ? this.changes.slice(this.emptying) : net;
    const texts = changes.map(textOf);
    if (this.cleared || this.emptying > 0) texts.unshift('{"type":"clear"}');
    if (texts.length === 0) return { type: 'nothing' };
    const doubtful = this.cleared || net.length === 0;
    return { type: 'changes', json: `[${texts.join(',')}]`, doubtful, onlyClears: changes.length === 0 };
  }

  private refined(item: string | undefined): string | undefined {
    if (item === undefined || this.refine === undefined) return item;
    try {
      return this.refine(item);
    } catch {
      // The steps made an item past a limit. The snapshot that follows meets it too, and says so.
      this.overflow();
      return undefined;
    }
  }
}

/** The same changes to a bag, without those that undo each other. */
function netted(changes: readonly ItemChange[]): ItemChange[] {
  const balances = new Map<string, number>();
  for (const { old, item } of changes) {
    if (old !== undefined) balances.set(old, (balances.get(old) ?? 0) - 1);
    if (item !== undefined) balances.set(item, (balances.get(item) ?? 0) + 1);
  }
  /** Keeps one removal or addition of the item, if its balance still owes one. */
  const take = (item: string | undefined, sign: number): string | undefined => {
    if (item === undefined || Math.sign(balances.get(item) ?? 0) !== sign) return undefined;
    balances.set(item, (balances.get(item) ?? 0) - sign);
    return item;
  };
  return changes
    .map(({ old, item }) => ({ old: take(old, -1), item: take(item, 1), index: undefined }))
    .filter(({ old, item }) => old !== item);
}

function textOf({ old, item, index }: ItemChange): string {
  const place = index === undefined ? '' : `,"index":${index}`;
  if (old === undefined) return `{"type":"add","item":${item}${place}}`;
  if (item === undefined) return `{"type":"remove","item":${old}${place}}`;
  return `{"type":"update","old":${old},"item":${item}${place}}`;
}
