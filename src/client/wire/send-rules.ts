import { isBrieflyUnavailable, type WireError } from '../../protocol/errors.js';
import type { WireReply } from '../../protocol/events.js';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import { performance } from '../../protocol/real-time.js';
import { ConnectionError } from '../errors.js';
import { traitsOfOp } from './op-table.js';
import type { FrameSize, WireRequest } from './request-builder.js';

/** Why a request must not go out. One past the size limit would cost every other call its socket. */
export function reasonNotToSend(
  request: WireRequest,
  size: FrameSize,
  limits: Limits,
  lastFailure: Error | undefined,
): Error | undefined {
  const isRepeatedWrite = request.writes && request.attempts > 0;
  if (isRepeatedWrite && performance.now() > request.repeatableUntilMs) {
    return new ConnectionError('timeout', 'too late to repeat the write safely', true, lastFailure);
  }
  if (request.weight <= size.weight) return undefined;
  const bytes = new TextEncoder().encode(request.text).length + '[]'.length;
  if (bytes <= limits.maxRequestBytes) return undefined;
  const tooLarge = pastLimit(`a request of ${bytes} bytes`, 'maxRequestBytes', limits);
  // A refusal would say that nothing changed, but a server with a higher limit may have taken the write.
  return isRepeatedWrite
    ? new ConnectionError('disconnected', 'the write cannot be repeated', true, tooLarge)
    : tooLarge;
}

/**
 * A refusal after which the request is sent again. `overloaded` is one only on a repeat, where it would
 * hide that the first attempt took effect. A subscription retries by itself, and holds no call up.
 */
export function retryableErrorOf(
  { calls, counts, attempts }: WireRequest,
  reply: WireReply<unknown>,
): WireError | undefined {
  const { error } = reply;
  if (error === undefined) {
    const replies = counts === undefined ? [] : (reply.result as WireReply[]);
    return replies.find((own) => isBrieflyUnavailable(own.error))?.error;
  }
  if (traitsOfOp(calls[0].command.op).scope === 'connection') return undefined;
  return isBrieflyUnavailable(error) || (error.code === 'overloaded' && attempts > 1) ? error : undefined;
}
