import { invalid } from '../../protocol/errors.js';
import { performance } from '../../protocol/real-time.js';

export type TokenFunction = () => string | Promise<string>;

export interface HeldToken {
  /** Undefined if the client has no token. */
  readonly text: string | undefined;
  /** On the wall clock, which goes on while a laptop sleeps. Infinite if the token's end is unknown. */
  readonly renewAtMs: number;
}

/** A function that keeps giving the same token is asked ever more often as that nears its end, but no more than this. */
const shortestRenewalMs = 100;
/** A call of the function that takes longer than this is no longer waited for by those who come after. */
const patienceMs = 5000;

/** The token that all connections of one client present. */
export class TokenSource {
  private held: HeldToken | undefined;
  private asking: { readonly token: Promise<HeldToken>; readonly sinceMs: number } | undefined;
  private readonly ask: TokenFunction | undefined;

  constructor(given: string | TokenFunction | undefined) {
    if (typeof given === 'function') this.ask = given;
    else
      this.held = { text: given === undefined ? given : checked(given), renewAtMs: Number.POSITIVE_INFINITY };
  }

  get canRenew(): boolean {
    return this.ask !== undefined;
  }

  /** Calls the function unless the token that is held has time left. */
  async get(): Promise<HeldToken> {
    if (this.held !== undefined && Date.now() < this.held.renewAtMs) return this.held;
    if (this.asking === undefined || performance.now() - this.asking.sinceMs > patienceMs) {
      const token = this.renew().finally(() => {
        if (this.asking?.token === token) this.asking = undefined;
      });
      this.asking = { token, sinceMs: performance.now() };
    }
    return this.asking.token;
  }

  /** The server has refused this token. */
  discard(token: HeldToken | undefined): void {
    if (this.canRenew && this.held === token) this.held = undefined;
  }

  private async renew(): Promise<HeldToken> {
    const { ask } = this;
    const text = checked(await ask?.());
    const leftMs = timeLeftMs(text);
    this.held = { text, renewAtMs: Date.now() + Math.max(leftMs / 2, leftMs - 300_000, shortestRenewalMs) };
    return this.held;
  }
}

function checked(token: unknown): string {
  if (typeof token === 'string' && /^[ -~]+$/.test(token)) return token;
  throw invalid('token must be printable ASCII');
}

/**
 * How long a JWT has left; infinite for any other token. This machine's clock may be wrong, so where it disagrees
 * with the times at which the token begins and ends, the token is taken to be new.
 */
function timeLeftMs(token: string): number {
  try {
    const { exp, iat } = JSON.parse(atob(token.split('.')[1].replaceAll('-', '+').replaceAll('_', '/')));
    const leftMs = exp * 1000 - Date.now();
    const lifeMs = typeof iat === 'number' ? (exp - iat) * 1000 : Number.POSITIVE_INFINITY;
    return leftMs > 0 ? Math.min(leftMs, lifeMs) : lifeMs || Number.POSITIVE_INFINITY;
  } catch {
    return Number.POSITIVE_INFINITY;
  }
}
