import type { Socket } from 'node:net';
import { UserShare } from '../../engine/access/user-share.js';
import type { Limits } from '../../protocol/limits.js';
import type { Rights } from '../../protocol/rights.js';

interface Claim {
  user?: string;
  release?: () => void;
}

/**
 * Bounds the HTTP connections that stay open for each user between requests. A proxy sends many users' requests over
 * one, so it counts for whoever used it last, and one too many is not refused but closed after its answer.
 */
export class KeptAlive {
  private readonly share: UserShare;
  private readonly claims = new WeakMap<Socket, Claim>();

  constructor(limits: Limits) {
    this.share = new UserShare(limits, 'maxConnections');
  }

  /** Whether the connection may stay open after this caller's request. */
  claim(socket: Socket, rights: Rights): boolean {
    if (!rights.isUser || socket.destroyed) return true;
    const claim = this.claims.get(socket) ?? this.follow(socket);
    if (claim.user === rights.id) return true;
    if (!this.share.hasRoom(rights)) return false;
    claim.release?.();
    Object.assign(claim, { user: rights.id, release: this.share.take(rights) });
    return true;
  }

  private follow(socket: Socket): Claim {
    const claim: Claim = {};
    this.claims.set(socket, claim);
    socket.once('close', () => claim.release?.());
    return claim;
  }
}
