interface Node<Value> {
  readonly low: string;
  readonly high: string;
  readonly value: Value;
  readonly priority: number;
  left: Node<Value> | undefined;
  right: Node<Value> | undefined;
  /** The greatest `high` at or below this node. */
  reach: string;
}

/**
 * Intervals of strings, found by what they touch. It is a treap ordered by the low end, in which each
 * node knows how far its subtree reaches, so a search costs O(log n) and the intervals that it finds.
 */
export class Intervals<Value extends { readonly serial: number }> {
  private root: Node<Value> | undefined = undefined;

  get isEmpty(): boolean {
    return this.root === undefined;
  }

  add(low: string, high: string, value: Value): void {
    const node = {
      low,
      high,
      value,
      priority: Math.random(),
      left: undefined,
      right: undefined,
      reach: high,
    };
    const [below, above] = split(this.root, low, value.serial);
    this.root = join(join(below, node), above);
  }

  remove(low: string, value: Value): void {
    const [below, rest] = split(this.root, low, value.serial);
    this.root = join(below, split(rest, low, value.serial + 1)[1]);
  }

  /** Visits each interval `[low, high)` with `low` at or below `last` and `high` above `first`. */
  visit(first: string, last: string, visitor: (value: Value) => void, node = this.root): void {
    if (node === undefined || node.reach <= first) return;
    if (node.left !== undefined) this.visit(first, last, visitor, node.left);
    if (node.low > last) return;
    if (node.high > first) visitor(node.value);
    if (node.right !== undefined) this.visit(first, last, visitor, node.right);
  }
}

type Tree<Value> = Node<Value> | undefined;

/** Into the nodes that sort before `(low, serial)`, and the rest. */
function split<Value extends { readonly serial: number }>(
  node: Tree<Value>,
  low: string,
  serial: number,
): [Tree<Value>, Tree<Value>] {
  if (node === undefined) return [undefined, undefined];
  if (node.low < low || (node.low === low && node.value.serial < serial)) {
    const [below, above] = split(node.right, low, serial);
    return [withChildren(node, node.left, below), above];
  }
  const [below, above] = split(node.left, low, serial);
  return [below, withChildren(node, above, node.right)];
}

function join<Value>(below: Tree<Value>, above: Tree<Value>): Tree<Value> {
  if (below === undefined || above === undefined) return below ?? above;
  return below.priority > above.priority
    ? withChildren(below, below.left, join(below.right, above))
    : withChildren(above, join(below, above.left), above.right);
}

function withChildren<Value>(node: Node<Value>, left: Tree<Value>, right: Tree<Value>): Node<Value> {
  node.left = left;
  node.right = right;
  node.reach = node.high;
  if (left !== undefined && left.reach > node.reach) node.reach = left.reach;
  if (right !== undefined && right.reach > node.reach) node.reach = right.reach;
  return node;
}
