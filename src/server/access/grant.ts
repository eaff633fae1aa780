import { ManymapError } from '../../protocol/errors.js';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import { performance } from '../../protocol/real-time.js';
import type { Rights } from '../../protocol/rights.js';

export const noToken = new ManymapError(
  'unauthorized',
  'this server needs a token; send "Authorization: Bearer <token>", or {"op":"auth","token":…} first on a WebSocket',
);
export const wrongToken = new ManymapError('unauthorized', 'the token is not one that this server knows');
export const revokedToken = new ManymapError('unauthorized', 'the token was revoked, or its rights changed');

/** What one token may do, and how much of its rate is left. All of the token's callers share it. */
export class Grant {
  revoked = false;
  private allowance: number;
  private refilledAtMs = performance.now();
  private readonly tooFast: ManymapError;

  /** `rate` is in commands a second; 0 sets no limit. */
  constructor(
    readonly rights: Rights,
    readonly rate: number,
    limits: Limits,
  ) {
    this.allowance = rate;
    const own = { ...limits, maxTokenRate: rate };
    this.tooFast = pastLimit('the rate of commands a second', 'maxTokenRate', own, 'slow down', 'overloaded');
  }

  /**
   * Pays for `count` commands, or says why they may not run. A second's worth may come in a burst.
   * A batch that is larger leaves a debt, so that it can run at all.
   */
  charge(count: number): ManymapError | undefined {
    if (this.revoked) return revokedToken;
    if (this.rate === 0) return undefined;
    const nowMs = performance.now();
    this.allowance = Math.min(this.rate, this.allowance + ((nowMs - this.refilledAtMs) * this.rate) / 1000);
    this.refilledAtMs = nowMs;
    if (this.allowance < 1) return this.tooFast;
    this.allowance -= count;
    return undefined;
  }
}
