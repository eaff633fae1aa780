import { type Handle, nil } from '../arena.js';
import { Item } from './item.js';
import type { RunTree } from './run-tree.js';
import { baseOf } from './runs.js';

/**
 * A place in a sequence: on an item, or _done_, which lies both after the last item and before the first. It holds
 * until that sequence is changed, except through this cursor.
 */
export class Cursor extends Item {
  run: Handle = nil;
  /** How many items of the run come before it, and the place in the run where it starts. */
  before = 0;
  at = 0;

  /** It starts out done. A nil sequence is an empty one. */
  constructor(
    private readonly tree: RunTree,
    sequence: Handle,
  ) {
    super();
    this.sequence = sequence;
  }

  get done(): boolean {
    return this.run === nil;
  }

  /** Its place in the whole sequence, from 0; the count of items when it is done. O(log n). */
  get index(): number {
    return this.run === nil
      ? this.tree.countOf(this.sequence)
      : this.tree.countBefore(this.run) + this.before;
  }

  /** How many items, this one included, are left in its run. */
  get leftInRun(): number {
    return this.tree.itemsIn(this.run) - this.before;
  }

  next(): this {
    const { tree, run } = this;
    if (run === nil || this.before + 1 >= tree.itemsIn(run)) return this.enter(this.runBeside(false), 0);
    this.at = tree.placeAfter(run, this.at, 1);
    this.before++;
    return this;
  }

  previous(): this {
    if (this.run !== nil && this.before > 0) return this.enter(this.run, this.before - 1);
    const run = this.runBeside(true);
    return run === nil
      ? this.enter(nil, 0)
      : this.standAt(run, this.tree.itemsIn(run) - 1, this.tree.lastOf(run));
  }

  step(reversed: boolean): this {
    return reversed ? this.previous() : this.next();
  }

  /** It is done if there is no such item. O(log n). */
  moveTo(index: number): this {
    const { tree, sequence } = this;
    if (index < 0 || index >= tree.countOf(sequence)) return this.enter(nil, 0);
    const run = tree.runAt(sequence, index);
    return this.enter(run, index - tree.countBefore(run));
  }

  copy(): Cursor {
    return new Cursor(this.tree, this.sequence).standAt(this.run, this.before, this.at);
  }

  enter(run: Handle, before: number): this {
    const { tree } = this;
    return this.standAt(run, before, run === nil ? 0 : tree.placeAfter(run, tree.startOf(run), before));
  }

  standAt(run: Handle, before: number, at: number): this {
    this.run = run;
    this.before = before;
    this.at = at;
    return this;
  }

  /** Overwrites a field that was packed as a wide number. It must be among the item's first few bytes. */
  setWideNumber(field: number, value: number): void {
    this.tree.setWideNumber(this.run, this.at + this.startOf(field) - this.locate(), value);
  }

  protected override locate(): number {
    const address = this.tree.arena.addressOf(this.run);
    this.bytes = this.tree.arena.bytesAt(address);
    return baseOf(address) + this.at;
  }

  private runBeside(reversed: boolean): Handle {
    const { tree, run, sequence } = this;
    if (run !== nil) return tree.runBeside(run, reversed);
    return tree.countOf(sequence) === 0 ? nil : tree.outerRun(sequence, reversed);
  }
}
