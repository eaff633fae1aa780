import { getHeapStatistics } from 'node:v8';
import type { Json } from '../../protocol/json.js';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import type { Resources } from '../resources.js';

/** What queries hold is on the heap, and together they must leave most of it to everything else. */
const heapShareBytes = getHeapStatistics().heap_size_limit / 4;

/** The work that one query has done and the memory that it holds, each within its limit. */
export class Budget {
  readonly limits: Limits;
  private work = 0;
  private heldBytes = 0;

  constructor(private readonly resources: Resources) {
    this.limits = resources.limits;
  }

  spend(units: number): void {
    this.work += units;
    if (this.work <= this.limits.maxQueryWork) return;
    throw pastLimit(
      'the work of this query',
      'maxQueryWork',
      this.limits,
      'narrow its view, add a limit step',
    );
  }

  /** Counts bytes that are kept, or let go when negative. */
  hold(bytes: number): void {
    const { counts, meter } = this.resources;
    this.heldBytes += bytes;
    counts.queryBytes += bytes;
    meter.add(bytes);
    if (bytes <= 0) return;
    if (this.heldBytes > Math.min(this.limits.maxQueryBytes, heapShareBytes)) {
      throw pastLimit(
        'the memory of this query',
        'maxQueryBytes',
        this.limits,
        'filter or limit its items earlier',
      );
    }
    if (counts.queryBytes > Math.min(this.limits.maxQueryBytes * 2, heapShareBytes)) {
      throw pastLimit(
        'half the memory of all running queries',
        'maxQueryBytes',
        this.limits,
        'retry later',
        'overloaded',
      );
    }
  }

  /** Counts a value that is kept, and returns its size. */
  holdValue(value: Json): number {
    const bytes = weigh(value, this.limits.maxQueryBytes);
    this.hold(bytes);
    return bytes;
  }

  /** Counts a value that is kept, and returns it. */
  held(value: Json): Json {
    this.holdValue(value);
    return value;
  }

  release(): void {
    this.hold(-this.heldBytes);
  }
}

/**
 * About what a value takes on the heap, counting a shared part each time that it occurs, as printing it
 * would. It stops soon after `mostBytes`, since steps can make a small value stand for an enormous one.
 */
export function weigh(value: Json, mostBytes: number): number {
  if (typeof value === 'string') return 24 + value.length;
  if (typeof value !== 'object' || value === null) return 16;
  let bytes = 40;
  if (Array.isArray(value)) {
    for (let at = 0; at < value.length && bytes <= mostBytes; at++)
      bytes += weigh(value[at], mostBytes - bytes);
    return bytes;
  }
  for (const [name, member] of Object.entries(value)) bytes += name.length + weigh(member, mostBytes - bytes);
  return bytes;
}
