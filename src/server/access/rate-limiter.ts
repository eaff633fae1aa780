import type { ManymapError } from '../../protocol/errors.js';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import { performance } from '../../protocol/real-time.js';

interface Bucket {
  readonly rate: number;
  allowance: number;
  refilledAtMs: number;
  tooFast?: ManymapError;
}

const fewBuckets = 1024;

/** How much of its rate each caller has left. It goes by id, so a user gains nothing from a second token. */
export class RateLimiter {
  private readonly buckets = new Map<string | undefined, Bucket>();
  private sweepAtSize = fewBuckets;

  constructor(private readonly limits: Limits) {}

  /** A second's worth of commands may come in a burst. A batch that is larger leaves a debt, so that it can run at all. */
  charge(id: string | undefined, rate: number, count: number): ManymapError | undefined {
    const known = this.buckets.get(id);
    const bucket = known?.rate === rate ? known : this.add(id, rate);
    refill(bucket);
    if (bucket.allowance >= 1) {
      bucket.allowance -= count;
      return undefined;
    }
    const what = 'the rate of commands a second';
    const limits = { ...this.limits, maxTokenRate: rate };
    bucket.tooFast ??= pastLimit(what, 'maxTokenRate', limits, 'slow down', 'overloaded');
    return bucket.tooFast;
  }

  private add(id: string | undefined, rate: number): Bucket {
    if (this.buckets.size >= this.sweepAtSize) this.sweep();
    const bucket = { rate, allowance: rate, refilledAtMs: performance.now() };
    this.buckets.set(id, bucket);
    return bucket;
  }

  /** A full bucket is the same as none. */
  private sweep(): void {
    for (const [id, bucket] of this.buckets) {
      refill(bucket);
      if (bucket.allowance === bucket.rate) this.buckets.delete(id);
    }
    this.sweepAtSize = Math.max(this.buckets.size * 2, fewBuckets);
  }
}

function refill(bucket: Bucket): void {
  const nowMs = performance.now();
  const earned = ((nowMs - bucket.refilledAtMs) * bucket.rate) / 1000;
  bucket.allowance = Math.min(bucket.rate, bucket.allowance + earned);
  bucket.refilledAtMs = nowMs;
}
