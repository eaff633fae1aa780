import { createHmac, hash, randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { fullRights } from '../../protocol/rights.js';
import type { ServerSettings } from '../settings.js';
import { Grant } from './grant.js';
import { readTokens } from './token-files.js';

/**
 * The tokens in force. They are compared in constant time: only their SHA-256 digests under a secret
 * salt are ever compared, so how long a lookup takes says nothing of how near a guess came.
 */
export class Tokens {
  /** What everyone gets on a server that has no token. */
  readonly anonymous: Grant | undefined;
  private readonly salt = randomBytes(16).toString('base64');
  private grants = new Map<string, Grant>();

  constructor(private readonly settings: ServerSettings) {
    const { token, tokenFile, tokensFile, limits } = settings;
    const open = (token ?? tokenFile ?? tokensFile) === undefined;
    this.anonymous = open ? new Grant(fullRights, limits.maxTokenRate, limits) : undefined;
    this.reload();
  }

  find(token: string): Grant | undefined {
    return this.anonymous ?? this.grants.get(this.digestOf(token));
  }

  /** Reads the files again. A token that is gone, or whose entry changed, has its old grant revoked. */
  reload(): void {
    const { limits } = this.settings;
    const grants = new Map<string, Grant>();
    for (const { token, role, names, rate = limits.maxTokenRate } of readTokens(this.settings)) {
      const digest = this.digestOf(token);
      const old = this.grants.get(digest);
      const rights = { id: idOfToken(token), role, names };
      const same = old?.rate === rate && isDeepStrictEqual(old.rights, rights);
      grants.set(digest, same ? old : new Grant(rights, rate, limits));
    }
    for (const [digest, old] of this.grants) old.revoked = grants.get(digest) !== old;
    this.grants = grants;
  }

  private digestOf(token: string): string {
    return hash('sha256', this.salt + token, 'base64');
  }
}

/** The same on every node and at every start, so it can have no random salt. It is stored, and cannot be turned back. */
function idOfToken(token: string): string {
  return createHmac('sha256', token).update('manymap token id').digest('base64url').slice(0, 16);
}
