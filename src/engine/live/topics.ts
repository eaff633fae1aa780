import type { Range } from '../../collections/ranges/range.js';
import type { Axis, Topic } from '../../collections/view.js';
import { type Bytes, lengthOf, textOf } from '../../protocol/bytes.js';
import { Intervals } from './intervals.js';

/** Bytes as a string that compares as they do. */
function ordinal(bytes: Bytes): string {
  return textOf(bytes, 'latin1');
}

function pairOf(first: Bytes, second: Bytes): string {
  return `${lengthOf(first)} ${ordinal(first)}${ordinal(second)}`;
}

function addTo<Watcher>(index: Map<string, Set<Watcher>>, key: string, watcher: Watcher): () => void {
  const watchers = index.get(key) ?? new Set();
  index.set(key, watchers.add(watcher));
  return () => watchers.delete(watcher) && watchers.size === 0 && index.delete(key);
}

/** Watchers by their topics, so that a write meets only those that it may concern. */
export class Topics<Watcher extends { readonly serial: number }> {
  private readonly ofAll = new Set<Watcher>();
  private readonly ofPoints = [new Map<string, Set<Watcher>>(), new Map<string, Set<Watcher>>()];
  private readonly ofPairs = new Map<string, Set<Watcher>>();
  private readonly ofRanges = [new Intervals<Watcher>(), new Intervals<Watcher>()];

  /** Returns the function that takes the watcher out again. */
  add(topic: Topic, watcher: Watcher): () => void {
    switch (topic.type) {
      case 'all':
        this.ofAll.add(watcher);
        return () => this.ofAll.delete(watcher);
      case 'point':
        return addTo(this.ofPoints[topic.axis], ordinal(topic.point), watcher);
      case 'pair':
        return addTo(this.ofPairs, pairOf(topic.first, topic.second), watcher);
      case 'range': {
        const ranges = this.ofRanges[topic.axis];
        const low = ordinal(topic.range.lower);
        ranges.add(low, ordinal(topic.range.upper), watcher);
        return () => ranges.remove(low, watcher);
      }
    }
  }

  visitPoint(first: Bytes, second: Bytes, visitor: (watcher: Watcher) => void): void {
    for (const watcher of this.ofAll) visitor(watcher);
    this.visitAxis(0, first, visitor);
    this.visitAxis(1, second, visitor);
    if (this.ofPairs.size > 0)
      for (const watcher of this.ofPairs.get(pairOf(first, second)) ?? []) visitor(watcher);
  }

  visitRange({ lower, upper }: Range, visitor: (watcher: Watcher) => void): void {
    for (const watcher of this.ofAll) visitor(watcher);
    this.ofRanges[0].visit(ordinal(lower), ordinal(upper), visitor);
  }

  private visitAxis(axis: Axis, bytes: Bytes, visitor: (watcher: Watcher) => void): void {
    const points = this.ofPoints[axis];
    const ranges = this.ofRanges[axis];
    if (points.size === 0 && ranges.isEmpty) return;
    const point = ordinal(bytes);
    for (const watcher of points.get(point) ?? []) visitor(watcher);
    ranges.visit(point, point, visitor);
  }
}
