import { type LimitName, type Limits, pastShare, shareOf } from '../../protocol/limits.js';
import { type Rights, userOf } from '../../protocol/rights.js';

/** Counts what each user holds of one limit. Callers who are not users are not counted. */
export class UserShare {
  private readonly held = new Map<string, number>();

  /** `what` and `advice` go into the refusal. */
  constructor(
    private readonly limits: Limits,
    private readonly limit: LimitName,
    private readonly what: string,
    private readonly advice: string,
  ) {}

  /** Throws `overloaded` if the user has no room for one more. */
  requireRoom(rights: Rights): void {
    const { limits, limit } = this;
    const user = userOf(rights);
    if (user !== undefined && (this.held.get(user) ?? 0) >= shareOf(limits[limit], limits))
      throw pastShare(this.what, limit, limits, this.advice);
  }

  /** Counts one more until the returned function is first called. */
  take(rights: Rights): () => void {
    let user = userOf(rights);
    if (user !== undefined) this.held.set(user, (this.held.get(user) ?? 0) + 1);
    return () => {
      if (user === undefined) return;
      const left = (this.held.get(user) ?? 0) - 1;
      if (left > 0) this.held.set(user, left);
      else this.held.delete(user);
      user = undefined;
    };
  }
}
