/**
 * A computation that may be long. It yields after each small share, about `stepsPerYield` records, so
 * that whoever drives it can let other clients have a turn.
 */
export type Work<Result> = Generator<void, Result, void>;

export const stepsPerYield = 256;

/**
 * Work that is done in one call, which cannot yield: searching a list, or telling many live views of a
 * write. It is counted here, in entries walked, so that whoever makes many such calls can tell their cost.
 */
export const unpaced = { steps: 0 };
/** Walking past this many entries costs about as much as writing one. */
export const walkedPerStep = 16;

/** Steps spent on deadlines and reverse indexes, which can cost several times the record that they are for. */
export const upkeep = { steps: 0 };

/** Counts steps, those of `upkeep` included, and says when it is time to yield. */
export class Pace {
  private steps = 0;
  private upkeepSeen = upkeep.steps;

  due(steps = 1): boolean {
    this.steps += Math.max(steps, 0) + upkeep.steps - this.upkeepSeen;
    this.upkeepSeen = upkeep.steps;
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
