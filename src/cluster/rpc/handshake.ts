import { createHash, createHmac, timingSafeEqual } from 'node:crypto';

/** Below a node's advertised URL. */
export const linkPath = '/v1/cluster/link';

/**
 * The `Authorization` header with which one node connects to another. The secret itself never travels,
 * and a proof is good for one membership of the callee, so an outsider who has come to hold a dead
 * node's address learns nothing of use.
 */
export function credentials(secret: string, caller: string, callee: string): string {
  return `Node ${caller} ${createHmac('sha256', secret).update(`${caller} ${callee}`).digest('hex')}`;
}

/** The id of the caller, if the header is right. */
export function callerOf(header: string, secret: string, callee: string): string | undefined {
  const caller = header.split(' ')[1] ?? '';
  return timingSafeEqual(digest(header), digest(credentials(secret, caller, callee))) ? caller : undefined;
}

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}
