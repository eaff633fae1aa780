import type { Effort } from '../core/meter.js';
/**
 * A computation that may be long. It yields after each small share, about `stepsPerYield` records, so
 * that whoever drives it can let other clients have a turn.
 */
export type Work<Result> = Generator<void, Result, void>;

export const stepsPerYield = 256;

/** Walking past this many entries costs about as much as writing one. */
export const walkedPerStep = 16;

/** Counts steps, and says when it is time to yield. Given an `effort`, it goes by that wherever that counts more. */
export class Pace {
  private steps = 0;
  private effortSeen: number;

  constructor(private readonly effort?: Effort) {
    this.effortSeen = effort?.steps ?? 0;
  }

  due(steps = 1): boolean {
    const effort = this.effort?.steps ?? 0;
    this.steps += Math.max(steps, effort - this.effortSeen, 0);
    this.effortSeen = effort;
    if (this.steps < stepsPerYield) return false;
    this.steps = 0;
    return true;
  }
}

/** What handling `bytes` of data adds to a step. */
export function stepsFor(bytes: number): number {
  return 1 + (bytes >> 7);
}

export function finish<Result>(work: Work<Result>): Result {
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
  }
}
