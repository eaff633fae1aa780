import { isDeepStrictEqual } from 'node:util';
import {
  decodeProtectedHeader,
  errors,
  type JWSHeaderParameters,
  type JWTVerifyOptions,
  jwtVerify,
} from 'jose';
import type { Log } from '../../engine/resources.js';
import { ManymapError } from '../../protocol/errors.js';
import { type JsonObject, parseJson, stringifyJson } from '../../protocol/json.js';
import type { Rights } from '../../protocol/rights.js';
import type { ServerSettings } from '../settings.js';
import { faultIn, type Grant, grantsSchema, permissionFor, permissionOf } from './grants.js';
import { KeySet } from './key-set.js';
import { callerIdOf, expiredToken, Principal, wrongToken } from './principal.js';
import type { RateLimiter } from './rate-limiter.js';
import { readSecret } from './secret.js';
import { readJsonFile } from './token-files.js';

/** Those who hold a token while they stay connected. */
export interface TokenHolders {
  principals(): Iterable<Principal>;
  /** Cuts off those whose token has been revoked. */
  dropRevoked(): void;
}

/** What a verified token rests on: its claims, and the secret or the id of the published key that signed them. */
interface Proof {
  readonly claims: string;
  readonly signer: Buffer | string;
}

const publicAlgorithms = ['RS256', 'ES256', 'EdDSA'];
const mostTokenCharacters = 64 * 1024;
/** About what a remembered token takes beside its claims and grants. */
const overheadBytes = 1024;
/** A service may put a new key under an old `kid`, so a wrong signature is reason to fetch keys that are this old. */
const doubtKeysAfterMs = 30_000;
const fileGrants = grantsSchema(true);
const claimGrants = grantsSchema(false);

const badSignature = refusal('was not signed with a key that this server knows');
const noKeysYet = new ManymapError(
  'unavailable',
  "the keys that verify tokens could not be fetched; try again shortly, and see the server's log",
);

/** Verifies JSON Web Tokens, and remembers those that passed until they expire. */
export class SignedTokens {
  private secret: Buffer | undefined;
  private grants: readonly Grant[] = [];
  private readonly keySet: KeySet | undefined;
  /** By digest, oldest first. */
  private readonly verified = new Map<string, { principal: Principal; sizeBytes: number }>();
  private verifiedBytes = 0;
  private readonly proofs = new WeakMap<Principal, Proof>();

  constructor(
    private readonly settings: ServerSettings,
    log: Log,
    private readonly rates: RateLimiter,
    private readonly holders: TokenHolders,
  ) {
    const { jwksUrl } = settings;
    this.keySet = jwksUrl === undefined ? undefined : new KeySet(jwksUrl, log, () => this.afterFetch());
    this.readFiles();
  }

  find(digest: string): Principal | undefined {
    const principal = this.verified.get(digest)?.principal;
    return principal?.lapse === undefined ? principal : undefined;
  }

  /** Rejects with `unauthorized`, or with `unavailable` if no keys could ever be fetched. */
  async verify(token: string, digest: string): Promise<Principal> {
    const signer = await this.signerOf(token);
    if (!this.trusts(signer)) throw badSignature;
    const known = this.find(digest);
    if (known !== undefined) return known;
    const proof = { claims: Buffer.from(token.split('.')[1], 'base64url').toString(), signer };
    const { rights, expiresAtMs } = this.read(proof);
    const principal = new Principal(rights, this.settings.limits.maxTokenRate, this.rates, expiresAtMs);
    if (principal.lapse !== undefined) throw principal.lapse;
    this.proofs.set(principal, proof);
    this.remember(digest, principal, overheadBytes + proof.claims.length + 4 * stringifyJson(rights).length);
    return principal;
  }

  /** Reads the files again, and revokes each token that they no longer bear out. If it throws, nothing changes. */
  reload(): void {
    const { grants } = this;
    this.readFiles();
    const sameGrants = isDeepStrictEqual(grants, this.grants);
    this.revokeUnless(
      (proof, { rights }) =>
        this.trusts(proof.signer) && (sameGrants || isDeepStrictEqual(rights, this.read(proof).rights)),
    );
    void this.keySet?.refresh();
  }

  close(): void {
    this.keySet?.close();
  }

  private readFiles(): void {
    const { jwtSecretFile, jwtGrantsFile } = this.settings;
    const secret = jwtSecretFile === undefined ? undefined : readSecret(jwtSecretFile);
    this.grants = jwtGrantsFile === undefined ? [] : readJsonFile('grants file', jwtGrantsFile, fileGrants);
    this.secret = secret;
  }

  /** The algorithm picks between the secret and the published keys, so neither can ever be taken for the other. */
  private async signerOf(token: string): Promise<Proof['signer']> {
    const { secret, keySet } = this;
    const header = headerOf(token);
    if (header.alg === 'HS256' && secret !== undefined) {
      if (await this.isSigned(token, secret, ['HS256'])) return secret;
      throw badSignature;
    }
    if (keySet !== undefined && publicAlgorithms.includes(header.alg ?? ''))
      return this.publishedSignerOf(token, header, keySet);
    const taken = [...(secret ? ['HS256'] : []), ...(keySet ? publicAlgorithms : [])];
    throw refusal(`must be signed with ${taken.join(' or ')}`);
  }

  private async publishedSignerOf(token: string, header: JWSHeaderParameters, set: KeySet): Promise<string> {
    const search = async (): Promise<string | undefined> => {
      for (const { id, keyFor } of set.keys ?? []) {
        const key = await keyFor(header).catch(() => undefined);
        if (key !== undefined && (await this.isSigned(token, key, publicAlgorithms))) return id;
      }
      return undefined;
    };
    const { keys } = set;
    let signer = await search();
    if (signer !== undefined) return signer;
    const namesHeldKey = header.kid !== undefined && keys?.some(({ kid }) => kid === header.kid);
    if (!namesHeldKey || set.ageMs > doubtKeysAfterMs) await set.refreshSparingly();
    if (set.keys === undefined) throw noKeysYet;
    if (set.keys !== keys) signer = await search();
    if (signer !== undefined) return signer;
    throw set.failure === undefined
      ? badSignature
      : refusal('was not signed with a key that this server knows, and newer keys could not be fetched');
  }

  /** Throws if the key did sign the token, but its claims are refused. */
  private async isSigned(token: string, key: CryptoKey | Buffer, algorithms: string[]): Promise<boolean> {
    const { jwtIssuer: issuer, jwtAudience: audience } = this.settings;
    const options: JWTVerifyOptions = { algorithms, issuer, audience, requiredClaims: ['exp', 'sub'] };
    try {
      await jwtVerify(token, key, options);
      return true;
    } catch (error) {
      if (error instanceof errors.JWTExpired) throw expiredToken;
      if (error instanceof errors.JWTInvalid) throw refusal('holds no valid claims');
      if (!(error instanceof errors.JWTClaimValidationFailed)) return false;
      if (error.reason === 'missing') throw refusal(`needs the claim ${error.claim}`);
      throw refusal(`has a claim ${error.claim} that this server does not accept`);
    }
  }

  private trusts(signer: Proof['signer']): boolean {
    if (typeof signer !== 'string') return this.secret?.equals(signer) === true;
    return this.keySet?.keys?.some(({ id }) => id === signer) === true;
  }

  private read(proof: Proof): { rights: Rights; expiresAtMs: number } {
    const claims = parseJson(proof.claims.trimStart()) as JsonObject;
    const { sub, exp, manymap = [] } = claims;
    if (typeof sub !== 'string' || sub === '') throw refusal('needs a claim sub that is text, and not empty');
    const expiresAtMs = Number(exp) * 1000;
    if (!Number.isFinite(expiresAtMs)) throw refusal('needs a claim exp that is a time');
    // A login service may let its users choose claims, so only the secret can vouch for grants.
    const own = claimGrants.safeParse(typeof proof.signer === 'string' ? [] : manymap);
    if (!own.success) throw refusal(`is refused: its claim ${faultIn(own.error, 'manymap', 'manymap')}`);
    const permissions = [
      ...this.grants.flatMap((grant) => permissionFor(grant, claims) ?? []),
      ...own.data.map(permissionOf),
    ];
    // As JSON, two subjects that differ only in a lone surrogate stay apart.
    return {
      rights: { id: callerIdOf('user', JSON.stringify(sub)), isUser: true, permissions },
      expiresAtMs,
    };
  }

  /** A token that is pushed out is only verified again. */
  private remember(digest: string, principal: Principal, sizeBytes: number): void {
    this.forget(digest);
    this.verified.set(digest, { principal, sizeBytes });
    this.verifiedBytes += sizeBytes;
    for (const [oldest, entry] of this.verified) {
      const fits = this.verifiedBytes <= this.settings.limits.maxTokenCacheBytes;
      if (fits && entry.principal.lapse === undefined) return;
      this.forget(oldest);
    }
  }

  private forget(digest: string): void {
    this.verifiedBytes -= this.verified.get(digest)?.sizeBytes ?? 0;
    this.verified.delete(digest);
  }

  private afterFetch(): void {
    this.revokeUnless(({ signer }) => this.trusts(signer));
    this.holders.dropRevoked();
  }

  private revokeUnless(stands: (proof: Proof, principal: Principal) => boolean): void {
    const remembered = [...this.verified.values()].map(({ principal }) => principal);
    for (const principal of new Set([...remembered, ...this.holders.principals()])) {
      const proof = this.proofs.get(principal);
      if (proof !== undefined && !stands(proof, principal)) principal.revoked = true;
    }
  }
}

function headerOf(token: string): JWSHeaderParameters {
  if (token.length > mostTokenCharacters) throw refusal(`has more than ${mostTokenCharacters} characters`);
  try {
    return decodeProtectedHeader(token);
  } catch {
    throw wrongToken;
  }
}

function refusal(fault: string): ManymapError {
  return new ManymapError('unauthorized', `the token ${fault}`);
}
