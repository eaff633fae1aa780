import { type LimitName, type Limits, pastShare, shareOf } from '../../protocol/limits.js';
import { type Rights, userOf } from '../../protocol/rights.js';

const bytesInOneView = 4096;

/** A subscription or view keeps its whole question in memory, so a large one counts as several. */
export function weightOfQuestion(sizeBytes: number): number {
  return Math.ceil(sizeBytes / bytesInOneView);
}

/** Counts what each user holds of one limit. Callers who are not users are not counted. */
export class UserShare {
  private readonly held = new Map<string, number>();

  /** `what` and `advice` go into the refusal. */
  constructor(
    private readonly limits: Limits,
    private readonly limit: LimitName,
    private readonly what = 'one more',
    private readonly advice = 'retry later',
  ) {}

  hasRoom(rights: Rights, amount = 1): boolean {
    const { limits, limit } = this;
    const user = userOf(rights);
    return user === undefined || (this.held.get(user) ?? 0) + amount <= shareOf(limits[limit], limits);
  }

  /** Throws `overloaded` if the user has no room. */
  requireRoom(rights: Rights, amount = 1): void {
    if (!this.hasRoom(rights, amount)) throw pastShare(this.what, this.limit, this.limits, this.advice);
  }

  /** Counts the amount until the returned function is first called. */
  take(rights: Rights, amount = 1): () => void {
    let user = userOf(rights);
    if (user !== undefined) this.held.set(user, (this.held.get(user) ?? 0) + amount);
    return () => {
      if (user === undefined) return;
      const left = (this.held.get(user) ?? 0) - amount;
      if (left > 0) this.held.set(user, left);
      else this.held.delete(user);
      user = undefined;
    };
  }
}
