import type { State } from './state.js';

const blockLength = 512;
/** With the objects that describe it. */
const blockBytes = blockLength + 256;

interface Block {
  readonly marks: Uint8Array;
  size: number;
  set: number;
}

/**
 * A list of yes and no that can be changed anywhere, and tells in O(log n) how many before a place are set. The marks
 * lie in blocks, under a Fenwick tree that is built again when next needed after a block has come or gone.
 */
export class Marks {
  size = 0;
  set = 0;
  private readonly blocks: Block[] = [];
  private sums: Record<'size' | 'set', Int32Array> | undefined = undefined;

  constructor(private readonly state: Pick<State, 'hold'>) {}

  /** How many are set before a place. */
  rank(index: number): number {
    if (index >= this.size) return this.set;
    const { block, rest, other } = this.find('size', index);
    const { marks } = this.blocks[block];
    let count = other;
    for (let at = 0; at < rest; at++) count += marks[at];
    return count;
  }

  /** The place of the mark that has `rank` set ones before it. */
  select(rank: number): number {
    const { block, rest, other } = this.find('set', rank);
    const { marks } = this.blocks[block];
    let at = -1;
    for (let left = rest; left >= 0; left -= marks[at]) at++;
    return other + at;
  }

  insert(index: number, isSet: boolean): void {
    const { blocks } = this;
    const appends = index === this.size;
    if (appends && (blocks.at(-1)?.size ?? blockLength) === blockLength) this.addBlock(blocks.length);
    const last = blocks.length - 1;
    const { block, rest } = appends ? { block: last, rest: blocks[last].size } : this.find('size', index);
    const { marks, size } = blocks[block];
    if (size === blockLength) {
      this.split(block);
      this.insert(index, isSet);
      return;
    }
    marks.copyWithin(rest + 1, rest, size)[rest] = Number(isSet);
    this.count(block, 1, Number(isSet));
  }

  /** Returns whether it was set. */
  remove(index: number): boolean {
    const { block, rest } = this.find('size', index);
    const { marks, size } = this.blocks[block];
    const mark = marks[rest];
    marks.copyWithin(rest, rest + 1, size);
    this.count(block, -1, -mark);
    if (size === 1) {
      this.blocks.splice(block, 1);
      this.state.hold(-blockBytes);
      this.sums = undefined;
    }
    return mark === 1;
  }

  private addBlock(at: number): Block {
    this.blocks.splice(at, 0, { marks: new Uint8Array(blockLength), size: 0, set: 0 });
    this.state.hold(blockBytes);
    this.sums = undefined;
    return this.blocks[at];
  }

  private split(at: number): void {
    const lower = this.blocks[at];
    const upper = this.addBlock(at + 1);
    upper.marks.set(lower.marks.subarray(blockLength / 2));
    upper.set = upper.marks.reduce((sum, mark) => sum + mark, 0);
    lower.set -= upper.set;
    upper.size = blockLength / 2;
    lower.size = blockLength / 2;
  }

  private count(block: number, size: number, set: number): void {
    const { blocks, sums } = this;
    this.size += size;
    this.set += set;
    blocks[block].size += size;
    blocks[block].set += set;
    for (let node = block + 1; sums !== undefined && node <= blocks.length; node += node & -node) {
      sums.size[node] += size;
      sums.set[node] += set;
    }
  }

  /** The block in which one sum passes `target`, how far into it that is, and the other sum up to that block. */
  private find(by: 'size' | 'set', target: number): { block: number; rest: number; other: number } {
    this.sums ??= { size: this.treeOf('size'), set: this.treeOf('set') };
    const sought = this.sums[by];
    const others = this.sums[by === 'size' ? 'set' : 'size'];
    const found = { block: 0, rest: target, other: 0 };
    for (let step = 1 << (31 - Math.clz32(this.blocks.length)); step > 0; step >>= 1) {
      const node = found.block + step;
      if (node > this.blocks.length || sought[node] > found.rest) continue;
      found.block = node;
      found.rest -= sought[node];
      found.other += others[node];
    }
    return found;
  }

  private treeOf(field: 'size' | 'set'): Int32Array {
    const tree = new Int32Array(this.blocks.length + 1);
    for (let node = 1; node < tree.length; node++) {
      tree[node] += this.blocks[node - 1][field];
      const parent = node + (node & -node);
      if (parent < tree.length) tree[parent] += tree[node];
    }
    return tree;
  }
}
