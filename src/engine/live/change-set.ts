import type { Changes } from '../../collections/view.js';
import type { ItemChange } from '../query/incremental/relation.js';
import type { Resources } from '../resources.js';

export const clearText = '{"type":"clear"}';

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
  listed: ItemChange[] = [];
  bytes = 0;
  /** Whether a `clear` comes first, for items that are not listed. */
  cleared = false;
  private heldBytes = 0;
  /** How many of the changes, taken together, empty an ordered view. */
  private emptying = 0;

  constructor(
    private readonly resources: Pick<Resources, 'history' | 'meter'>,
    readonly ordered: boolean,
    readonly mostBytes: number,
    readonly placed = false,
  ) {}

  change(old: string | undefined, item: string | undefined, index?: number): void {
    if (this.overflowed || old === item) return;
    this.listed.push({ old, item, index: this.ordered ? index : undefined });
    const bytes = changeBytes + Buffer.byteLength(old ?? '') + Buffer.byteLength(item ?? '');
    this.bytes += bytes;
    this.hold(bytes);
    if (this.bytes > this.mostBytes) this.overflow();
  }

  hold(bytes: number): void {
    this.heldBytes += bytes;
    this.resources.meter.effort.steps += bytes >> 7;
    if (!this.resources.history.countPending(bytes)) this.overflow();
  }

  release(): void {
    this.resources.history.countPending(-this.heldBytes);
    this.heldBytes = 0;
  }

  emptied(): void {
    if (!this.ordered) return;
    if (this.overflowed) this.clear();
    else if (this.listed.length > 1) this.emptying = this.listed.length;
  }

  overflow(): void {
    this.release();
    this.overflowed = true;
    this.listed = [];
  }

  clear(): void {
    this.release();
    this.overflowed = false;
    this.listed = [];
    this.bytes = 0;
    this.cleared = true;
    this.emptying = 0;
  }

  /** If they `expired`, each removal is listed and says so. */
  summary(expired: boolean): ChangeSummary {
    if (this.overflowed) return { type: 'overflow' };
    if (expired && !this.cleared) this.emptying = 0;
    const net = this.listed.length > 1 ? netted(this.listed) : this.listed;
    const changes = this.ordered ? this.listed.slice(this.emptying) : net;
    const texts = changes.map((change) => textOfChange(change, expired));
    if (this.cleared || this.emptying > 0) texts.unshift(clearText);
    if (texts.length === 0) return { type: 'nothing' };
    const doubtful = this.cleared || net.length === 0;
    return { type: 'changes', json: `[${texts.join(',')}]`, doubtful, onlyClears: changes.length === 0 };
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

export function textOfChange({ old, item, index }: ItemChange, expired: boolean): string {
  const place = index === undefined ? '' : `,"index":${index}`;
  if (old === undefined) return `{"type":"add","item":${item}${place}}`;
  if (item === undefined) return `{"type":"remove","item":${old}${place}${expired ? ',"expired":true' : ''}}`;
  return `{"type":"update","old":${old},"item":${item}${place}}`;
}
