import { hash, randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Log } from '../../engine/resources.js';
import { fullRights } from '../../protocol/rights.js';
import { hasTokens, type ServerSettings } from '../settings.js';
import { permissionOf } from './grants.js';
import { callerIdOf, Principal, wrongToken } from './principal.js';
import { RateLimiter } from './rate-limiter.js';
import type { SignedTokens, TokenHolders } from './signed-tokens.js';
import { readTokens } from './token-files.js';

/**
 * The tokens in force. They are compared in constant time: only their SHA-256 digests under a secret
 * salt are ever compared, so how long a lookup takes says nothing of how near a guess came.
 */
export class Tokens {
  /** What everyone gets on a server that has no token. */
  readonly anonymous: Principal | undefined;
  private readonly salt = randomBytes(16).toString('base64');
  private readonly rates: RateLimiter;
  private listed = new Map<string, Principal>();
  private signed: SignedTokens | undefined;

  constructor(private readonly settings: ServerSettings) {
    const { limits } = settings;
    this.rates = new RateLimiter(limits);
    this.anonymous = hasTokens(settings)
      ? undefined
      : new Principal(fullRights, limits.maxTokenRate, this.rates);
    this.reload();
  }

  /** The code for signed tokens is loaded only by a server that takes them. */
  static async open(settings: ServerSettings, log: Log, holders: TokenHolders): Promise<Tokens> {
    const tokens = new Tokens(settings);
    if ((settings.jwtSecretFile ?? settings.jwksUrl) === undefined) return tokens;
    const { SignedTokens } = await import('./signed-tokens.js');
    tokens.signed = new SignedTokens(settings, log, tokens.rates, holders);
    return tokens;
  }

  /** A listed token, or a signed one that has been verified and is still good. */
  find(token: string): Principal | undefined {
    if (this.anonymous !== undefined) return this.anonymous;
    const digest = this.digestOf(token);
    return this.listed.get(digest) ?? this.signed?.find(digest);
  }

  /** For a token that `find` does not know. Rejects with the reason why it is refused. */
  async verify(token: string): Promise<Principal> {
    if (this.signed === undefined) throw wrongToken;
    return this.signed.verify(token, this.digestOf(token));
  }

  /** Reads the files again, and revokes each token that is gone or has other rights. If it throws, nothing changes. */
  reload(): void {
    const listed = new Map<string, Principal>();
    for (const { token, rate = this.settings.limits.maxTokenRate, ...grant } of readTokens(this.settings)) {
      const digest = this.digestOf(token);
      const old = this.listed.get(digest);
      const rights = { id: callerIdOf('token', token), ...permissionOf(grant) };
      const same = old?.rate === rate && isDeepStrictEqual(old.rights, rights);
      listed.set(digest, same ? old : new Principal(rights, rate, this.rates));
    }
    this.signed?.reload();
    for (const [digest, old] of this.listed) old.revoked = listed.get(digest) !== old;
    this.listed = listed;
  }

  close(): void {
    this.signed?.close();
  }

  private digestOf(token: string): string {
    return hash('sha256', this.salt + token, 'base64');
  }
}
