import { createLocalJWKSet, type JWK, type JWSHeaderParameters } from 'jose';
import type { Log } from '../../engine/resources.js';
import { messageOf } from '../../protocol/errors.js';
import { isJsonObject } from '../../protocol/json.js';
import {
  clearInterval,
  clearTimeout,
  performance,
  setInterval,
  setTimeout,
} from '../../protocol/real-time.js';

const fetchTimeoutMs = 5000;
const mostSetBytes = 1024 * 1024;
const refreshMs = 300_000;
/** Anyone can send a token that names an unknown key, so those cause only a few fetches, and then one in each pause. */
const burstFetches = 3;
const fetchPauseMs = 2000;

export interface PublishedKey {
  /** Its key material, which stays the same from one fetch to the next. */
  readonly id: string;
  readonly kid: string | undefined;
  /** Rejects unless the key is meant for the header's algorithm. */
  keyFor(header: JWSHeaderParameters): Promise<CryptoKey>;
}

/**
 * The public keys of a login service. They are fetched for the first token, and again every few minutes. While
 * the service is out of reach the last keys stay in use, which jose's own remote set does not allow.
 */
export class KeySet {
  /** Undefined until a fetch has succeeded. */
  keys: readonly PublishedKey[] | undefined;
  /** Why the last fetch failed, if it did. */
  failure: string | undefined;
  private fetchedAtMs = Number.NEGATIVE_INFINITY;
  /** Each fetch moves this on by a pause, from now if it lies in the past. */
  private paidUntilMs = 0;
  private fetching: Promise<void> | undefined;
  private timer: ReturnType<typeof setInterval> | undefined;
  private readonly closing = new AbortController();

  constructor(
    private readonly url: string,
    private readonly log: Log,
    private readonly onFetched: () => void,
  ) {}

  get ageMs(): number {
    return performance.now() - this.fetchedAtMs;
  }

  /** Fetches the keys, unless that has been asked for too often. It never rejects. */
  async refreshSparingly(): Promise<void> {
    const nowMs = performance.now();
    if (this.fetching === undefined) {
      if (this.paidUntilMs > nowMs + (burstFetches - 1) * fetchPauseMs) return;
      this.paidUntilMs = Math.max(this.paidUntilMs, nowMs) + fetchPauseMs;
    }
    await this.refresh();
  }

  /** It never rejects. */
  async refresh(): Promise<void> {
    if (this.closing.signal.aborted) return;
    this.timer ??= setInterval(() => this.refresh(), refreshMs).unref();
    this.fetching ??= this.replaceKeys().finally(() => {
      this.fetching = undefined;
    });
    await this.fetching;
  }

  close(): void {
    clearInterval(this.timer);
    this.closing.abort();
  }

  private async replaceKeys(): Promise<void> {
    try {
      this.keys = keysIn(await this.download());
    } catch (error) {
      const reason = messageOf((error as Error).cause ?? error);
      if (this.failure === undefined && !this.closing.signal.aborted)
        this.log.warn({ reason }, 'could not fetch the keys at --jwks-url; those held stay in use');
      this.failure = reason;
      return;
    }
    if (this.failure !== undefined) this.log.info({}, 'fetched the keys at --jwks-url again');
    this.failure = undefined;
    this.fetchedAtMs = performance.now();
    this.onFetched();
  }

  private async download(): Promise<string> {
    const request = new AbortController();
    const timer = setTimeout(() => request.abort(new Error('it did not answer in time')), fetchTimeoutMs);
    this.closing.signal.addEventListener('abort', () => request.abort(), { signal: request.signal });
    try {
      const headers = { accept: 'application/jwk-set+json, application/json' };
      const response = await fetch(this.url, { headers, redirect: 'manual', signal: request.signal });
      if (response.status !== 200) throw new Error(`it answered with the status ${response.status}`);
      const chunks: Uint8Array[] = [];
      let sizeBytes = 0;
      for await (const chunk of response.body as unknown as AsyncIterable<Uint8Array>) {
        sizeBytes += chunk.length;
        if (sizeBytes > mostSetBytes) throw new Error(`its answer has more than ${mostSetBytes} bytes`);
        chunks.push(chunk);
      }
      return Buffer.concat(chunks).toString();
    } finally {
      clearTimeout(timer);
      request.abort();
    }
  }
}

function keysIn(text: string): PublishedKey[] {
  const keys: unknown = JSON.parse(text)?.keys;
  if (!Array.isArray(keys)) throw new Error('its answer is not a JSON Web Key Set');
  return keys.filter(isJsonObject).map((jwk: JWK) => ({
    id: JSON.stringify([jwk.n, jwk.e, jwk.x, jwk.y]),
    kid: jwk.kid,
    keyFor: createLocalJWKSet({ keys: [jwk] }),
  }));
}
