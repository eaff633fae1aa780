import { ManymapError } from '../../protocol/errors.js';
import { type Limits, pastShare, shareOf } from '../../protocol/limits.js';

/** The owner of replies that count toward no token's share. */
export const nobody = 0;
const largeReplyBytes = 64 * 1024;
/** A reply of less than this is let in by the check on its key. */
const smallReplyBytes = 1024;

export interface ReplyHolder {
  readonly owner: number;
  readonly isUser: boolean;
}

/**
 * Says who may have more replies remembered. Anyone may until the limit is reached. Half as much again is then
 * kept for the tokens that did not fill it: each may hold up to half of what is left of that, so some is always left.
 * A user never holds more than the user share.
 */
export class ReplyQuota {
  /** Replies are kept even at the memory cap, for deletes, so they may take only a share of it. */
  private readonly mostBytes: number;
  private readonly bytesByOwner = new Map<number, number>();

  constructor(
    private readonly limits: Limits,
    capBytes: number,
    private readonly counts: { readonly idempotencyBytes: number },
  ) {
    this.mostBytes = Math.floor(Math.min(limits.maxIdempotencyBytes, capBytes / 4));
  }

  add(owner: number, bytes: number): void {
    addTo(this.bytesByOwner, owner, bytes);
  }

  /** Reusing a key seldom takes more memory, so it goes on for a while after new keys are refused. */
  requireRoom({ owner, isUser }: ReplyHolder, reusing: boolean): void {
    if (isUser) this.requireUserShare(owner, 0, reusing ? 1.25 : 1);
    if (this.counts.idempotencyBytes >= this.mostBytes * (reusing ? 1.25 : 1))
      this.requireShare(owner, 0, 'retry later, or send fewer keys');
  }

  /** Large replies may fill only half of the memory, so that a few of them cannot shut out every other write. */
  requireRoomFor({ owner, isUser }: ReplyHolder, replyBytes: number): void {
    if (isUser && replyBytes >= smallReplyBytes) this.requireUserShare(owner, replyBytes, 1);
    if (replyBytes >= largeReplyBytes && this.counts.idempotencyBytes + replyBytes > this.mostBytes / 2)
      this.requireShare(owner, replyBytes, 'ask for a smaller reply, as with quiet');
  }

  private requireUserShare(owner: number, bytes: number, slack: number): void {
    if ((this.bytesByOwner.get(owner) ?? 0) + bytes < shareOf(this.mostBytes, this.limits) * slack) return;
    const what = 'the memory of the replies kept for idempotency keys';
    throw pastShare(what, 'maxIdempotencyBytes', this.limits, 'retry later, or ask for smaller replies');
  }

  private requireShare(owner: number, bytes: number, advice: string): void {
    const leftBytes = this.mostBytes * 1.5 - Math.max(this.counts.idempotencyBytes, this.mostBytes);
    if (owner !== nobody && (this.bytesByOwner.get(owner) ?? 0) + bytes < leftBytes / 2) return;
    const bound = `${this.mostBytes} bytes: the limit maxIdempotencyBytes, or a quarter of maxMemory if that is less`;
    throw new ManymapError(
      'overloaded',
      `the replies kept for idempotency keys would not fit their memory (${bound}); ${advice}`,
    );
  }
}

export function addTo(sums: Map<number, number>, key: number, amount: number): void {
  const sum = (sums.get(key) ?? 0) + amount;
  if (sum === 0) sums.delete(key);
  else sums.set(key, sum);
}
