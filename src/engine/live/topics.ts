import type { Range } from '../../collections/ranges/range.js';
import type { Axis, Topic } from '../../collections/view.js';
import { type Bytes, textOf } from '../../protocol/bytes.js';
import { Intervals } from './intervals.js';

/** Bytes as a string that compares as they do. */
function ordinal(bytes: Bytes): string {
  return textOf(bytes, 'latin1');
}

/** Watchers by their topics, so that a write meets only those that it may concern. */
export class Topics<Watcher extends { readonly serial: number }> {
  private readonly ofAll = new Set<Watcher>();
  private readonly ofPoints = [new Map<string, Set<Watcher>>(), new Map<string, Set<Watcher>>()];
  private readonly ofRanges = [new Intervals<Watcher>(), new Intervals<Watcher>()];

  /** Returns the function that takes the watcher out again. */
  add(topic: Topic, watcher: Watcher): () => void {
    switch (topic.type) {
      case 'all':
        this.ofAll.add(watcher);
        return () => this.ofAll.delete(watcher);
      case 'point': {
        const points = this.ofPoints[topic.axis];
        const point = ordinal(topic.point);
        const watchers = points.get(point) ?? new Set();
        points.set(point, watchers.add(watcher));
        return () => watchers.delete(watcher) && watchers.size === 0 && points.delete(point);
      }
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
  }

  visitRange({ lower, upper }: Range, visitor: (watcher: Watcher) => void): void {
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
