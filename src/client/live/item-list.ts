import { ManymapError } from '../../protocol/errors.js';
import type { Change } from '../../protocol/events.js';
import { isJsonObject, type Json } from '../../protocol/json.js';
import { compareJson } from '../../protocol/order.js';

export interface SortOrder {
  /** What an item is sorted by, in the protocol's order. */
  keyOf(item: Json): Json;
  readonly descending: boolean;
}

interface Slot {
  item: Json;
  removed: boolean;
  /** Both are worked out when first needed. */
  signature: string | undefined;
  sortKey: Json | undefined;
}

/**
 * The items of a view. A change takes constant time, unless it has an index: a removed item is found
 * through a hash and only marked, and a new one is appended. Closing gaps and sorting wait for `toArray`,
 * which compares only the items that are new since its last call.
 */
export class ItemList {
  private slots: Slot[] = [];
  private gaps = 0;
  /** The slots of equal items, in list order. Built by the first change that needs it. */
  private equals: Map<string, Slot[]> | undefined;
  private order: SortOrder | undefined;
  /** How many slots at the start are known to be in order. */
  private sorted = 0;

  /** In a view that is not `ordered`, any equal item serves as the first. */
  constructor(private readonly ordered: boolean) {}

  get size(): number {
    return this.slots.length - this.gaps;
  }

  sortBy(order: SortOrder | undefined): void {
    this.order = order;
  }

  append(item: Json): void {
    const slot = slotOf(item);
    this.slots.push(slot);
    this.enter(slot);
  }

  /** Applies one commit. An item that it takes out and puts back stays the same object. */
  applyAll(changes: readonly Change[]): void {
    const mayMove =
      changes.length > 1 && changes.some((change) => change.type === 'remove' && isObject(change.item));
    const removed = mayMove ? new Map<string, Json>() : undefined;
    for (const change of changes) this.apply(change, removed);
  }

  /** Takes the place of an older copy, and keeps those of its objects that are equal to items here. */
  reuseItemsOf(older: ItemList): void {
    const known = new Map<string, Json[]>();
    for (const slot of [...older.slots].reverse()) {
      if (slot.removed || !isObject(slot.item)) continue;
      const signature = slot.signature ?? signatureOf(slot.item);
      if (known.get(signature)?.push(slot.item) === undefined) known.set(signature, [slot.item]);
    }
    if (known.size === 0) return;
    for (const slot of this.slots) slot.item = known.get(signatureOf(slot.item))?.pop() ?? slot.item;
  }

  /** `removed` gathers the items that go, by their signatures, for the additions that follow. */
  apply(change: Change, removed?: Map<string, Json>): void {
    switch (change.type) {
      case 'add': {
        const item = removed?.get(signatureOf(change.item)) ?? change.item;
        if (change.index === undefined) this.append(item);
        else this.insert(change.index, item);
        break;
      }
      case 'remove': {
        const slot = this.take(change.item, change.index);
        removed?.set(signatureOf(slot.item), slot.item);
        if (change.index === undefined) this.remove(slot);
        else this.slots.splice(change.index, 1);
        break;
      }
      case 'update':
        this.replace(this.take(change.old, change.index), change.item);
        break;
      case 'clear':
        this.slots = [];
        this.equals = undefined;
        this.gaps = 0;
        this.sorted = 0;
        break;
    }
  }

  toArray(): Json[] {
    this.closeGaps();
    if (this.order !== undefined) this.sortNewSlots(this.order);
    return this.slots.map((slot) => slot.item);
  }

  private insert(index: number, item: Json): void {
    this.closeGaps();
    const slot = slotOf(item);
    this.slots.splice(index, 0, slot);
    this.enterAmong(slot);
  }

  private remove(slot: Slot): void {
    slot.removed = true;
    if (++this.gaps > this.size) this.closeGaps();
  }

  private replace(slot: Slot, item: Json): void {
    if (this.order === undefined) {
      slot.item = item;
      slot.signature = undefined;
      this.enterAmong(slot);
    } else {
      this.remove(slot);
      this.append(item);
    }
  }

  /** Finds the slot that a change acts on, and takes it out of the hash. */
  private take(item: Json, index: number | undefined): Slot {
    if (index !== undefined) this.closeGaps();
    else if (this.equals === undefined) this.buildHash();
    const signature = this.equals === undefined ? '' : signatureOf(item);
    const equals = this.equals?.get(signature) ?? [];
    const slot = index === undefined ? equals.at(this.ordered ? 0 : -1) : this.slots[index];
    if (slot === undefined) throw new ManymapError('internal', 'a change names an item that the view lacks');
    if (equals.length === 1) this.equals?.delete(signature);
    else equals.splice(this.ordered ? equals.indexOf(slot) : equals.lastIndexOf(slot), 1);
    return slot;
  }

  private buildHash(): void {
    this.equals = new Map();
    for (const slot of this.slots) if (!slot.removed) this.enter(slot);
  }

  /** Puts a slot last among its equals, and answers how many they now are. */
  private enter(slot: Slot): number {
    if (this.equals === undefined) return 0;
    slot.signature ??= signatureOf(slot.item);
    const equals = this.equals.get(slot.signature);
    if (equals !== undefined) return equals.push(slot);
    this.equals.set(slot.signature, [slot]);
    return 1;
  }

  /** As `enter`, for a slot that may stand before some of its equals. */
  private enterAmong(slot: Slot): void {
    if (this.enter(slot) < 2 || !this.ordered) return;
    const equals = this.slots.filter(({ removed, signature }) => !removed && signature === slot.signature);
    this.equals?.set(slot.signature as string, equals);
  }

  private closeGaps(): void {
    if (this.gaps === 0) return;
    let kept = 0;
    let sorted = 0;
    for (let at = 0; at < this.slots.length; at++) {
      if (this.slots[at].removed) continue;
      this.slots[kept++] = this.slots[at];
      if (at < this.sorted) sorted++;
    }
    this.slots.length = kept;
    this.sorted = sorted;
    this.gaps = 0;
  }

  /** Merges from the back, finding each new slot's place by binary search. */
  private sortNewSlots({ keyOf, descending }: SortOrder): void {
    const sortKeyOf = (slot: Slot): Json => {
      slot.sortKey ??= keyOf(slot.item);
      return slot.sortKey;
    };
    const sign = descending ? -1 : 1;
    const compare = (left: Slot, right: Slot): number =>
      sign * compareJson(sortKeyOf(left), sortKeyOf(right));
    const { slots } = this;
    const added = slots.slice(this.sorted).sort(compare);
    let end = this.sorted;
    for (let at = added.length - 1; at >= 0; at--) {
      let low = 0;
      for (let high = end; low < high; ) {
        const middle = (low + high) >>> 1;
        if (compare(slots[middle], added[at]) < 0) low = middle + 1;
        else high = middle;
      }
      for (; end > low; end--) slots[end + at] = slots[end - 1];
      slots[low + at] = added[at];
    }
    this.sorted = slots.length;
  }
}

function isObject(item: Json): boolean {
  return typeof item === 'object' && item !== null;
}

function slotOf(item: Json): Slot {
  return { item, removed: false, signature: undefined, sortKey: undefined };
}

/** Equal for exactly the items that are structurally equal. */
function signatureOf(item: Json): string {
  if (typeof item === 'string') return JSON.stringify(item);
  if (Array.isArray(item)) return `[${item.map(signatureOf).join()}]`;
  if (!isJsonObject(item)) return String(item);
  const names = Object.keys(item).sort();
  return `{${names.map((name) => `${JSON.stringify(name)}:${signatureOf(item[name])}`).join()}}`;
}
