import { createHmac } from 'node:crypto';
import { ManymapError } from '../../protocol/errors.js';
import type { Rights } from '../../protocol/rights.js';
import type { RateLimiter } from './rate-limiter.js';

export const noToken = new ManymapError(
  'unauthorized',
  'this server needs a token; send "Authorization: Bearer <token>", or {"op":"auth","token":…} first on a WebSocket',
);
export const wrongToken = new ManymapError('unauthorized', 'the token is not one that this server knows');
export const revokedToken = new ManymapError('unauthorized', 'the token was revoked, or its rights changed');
export const expiredToken = new ManymapError('unauthorized', 'the token has expired; get a new one');

/** Whoever presents one token. All of the token's requests and sockets share it. */
export class Principal {
  revoked = false;

  /** `rate` is in commands a second; 0 sets no limit. `expiresAtMs` is on the wall clock, as a token's `exp` is. */
  constructor(
    readonly rights: Rights,
    readonly rate: number,
    private readonly rates: RateLimiter,
    readonly expiresAtMs?: number,
  ) {}

  /** Why the token is no longer good; undefined while it is. */
  get lapse(): ManymapError | undefined {
    if (this.revoked) return revokedToken;
    return this.expiresAtMs !== undefined && Date.now() >= this.expiresAtMs ? expiredToken : undefined;
  }

  /** Pays for `count` commands, or says why they may not run. */
  charge(count: number): ManymapError | undefined {
    return this.lapse ?? (this.rate === 0 ? undefined : this.rates.charge(this.rights.id, this.rate, count));
  }
}

/** The same on every node and at every start, so it can have no random salt. It is stored, and cannot be turned back. */
export function callerIdOf(sort: 'token' | 'user', text: string): string {
  return createHmac('sha256', text).update(`manymap ${sort} id`).digest('base64url').slice(0, 16);
}
