export interface HasDeadline {
  /** It may change while the item is in a heap only if the order of all deadlines stays the same. */
  readonly deadlineMs: number;
  /** Where the item stands in its heap, which is how it is found again. */
  heapIndex: number;
}

/**
 * A binary heap with the earliest deadline first. Each item costs O(log n) to add and to remove. Most items are
 * removed long before anyone asks what is due, so new ones wait unsorted behind the heap, where both cost O(1).
 */
export class DeadlineHeap<Item extends HasDeadline> {
  private readonly items: Item[] = [];
  /** How many items at the start form the heap. */
  private sorted = 0;

  get size(): number {
    return this.items.length;
  }

  get earliest(): Item | undefined {
    this.sortNew();
    return this.items[0];
  }

  add(item: Item): void {
    item.heapIndex = this.items.push(item) - 1;
  }

  remove({ heapIndex }: Item): void {
    let gap = heapIndex;
    if (gap < this.sorted) {
      const lastSorted = this.items[--this.sorted];
      if (gap < this.sorted) this.place(lastSorted, this.sink(lastSorted, this.rise(lastSorted, gap)));
      gap = this.sorted;
    }
    const last = this.items.pop() as Item;
    if (gap < this.items.length) this.place(last, gap);
  }

  /** The items that are due by a time, in no set order. Only they and their children are looked at. */
  dueBy(timeMs: number): Item[] {
    this.sortNew();
    const found: Item[] = [];
    const visit = (at: number): void => {
      if (at >= this.sorted || this.items[at].deadlineMs > timeMs) return;
      found.push(this.items[at]);
      visit(2 * at + 1);
      visit(2 * at + 2);
    };
    visit(0);
    return found;
  }

  private sortNew(): void {
    for (; this.sorted < this.items.length; this.sorted++) {
      const item = this.items[this.sorted];
      this.place(item, this.rise(item, this.sorted));
    }
  }

  /** Moves a gap up past the items that are later than this one, and answers where it ends. */
  private rise(item: Item, gap: number): number {
    const parent = (gap - 1) >> 1;
    if (gap === 0 || this.items[parent].deadlineMs <= item.deadlineMs) return gap;
    this.place(this.items[parent], gap);
    return this.rise(item, parent);
  }

  /** Moves a gap down past the items that are earlier than this one, and answers where it ends. */
  private sink(item: Item, gap: number): number {
    const { items, sorted } = this;
    let child = 2 * gap + 1;
    if (child + 1 < sorted && items[child + 1].deadlineMs < items[child].deadlineMs) child++;
    if (child >= sorted || items[child].deadlineMs >= item.deadlineMs) return gap;
    this.place(items[child], gap);
    return this.sink(item, child);
  }

  private place(item: Item, at: number): void {
    this.items[at] = item;
    item.heapIndex = at;
  }
}
