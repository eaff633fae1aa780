import { stringifyJson } from '../../protocol/json.js';
import type { Limits } from '../../protocol/limits.js';
import { performance } from '../../protocol/real-time.js';
import type { OutgoingCommand } from '../types.js';
import type { HasDeadline } from './deadline-heap.js';
import { traitsOfOp } from './op-table.js';
import { packCalls } from './packing.js';
import { mostBytesPerWeight } from './prepare-command.js';
import { type SendMode, takesWhenServed, waitMsOf } from './send-mode.js';

export interface PendingCall extends HasDeadline {
  /** Rises with each call of a queue. */
  readonly serial: number;
  readonly command: OutgoingCommand;
  mode: SendMode;
  readonly weight: number;
  /** Whether the caller wants the whole reply, not only its result. */
  readonly wantsReply: boolean;
  readonly resolve: (value: never) => void;
  readonly reject: (error: unknown) => void;
  deadlineMs: number;
  settled: boolean;
  /** The request that carried it; undefined for as long as it has not been sent. */
  request: WireRequest | undefined;
  /** Called when it is settled, as to stop listening to the caller's signal. */
  release: (() => void) | undefined;
  /** Set once its caller has stopped waiting. It then rejects with this, unless it turns out to have been served. */
  endedBy?: { readonly reason: unknown };
}

/** One command on the wire: a pipeline of calls, or a single call. It is sent again as it was, but for a wait. */
export interface WireRequest {
  readonly id: number;
  text: string;
  readonly calls: readonly PendingCall[];
  readonly weight: number;
  /** For a pipeline that the client made, how many calls each of its commands stands for. */
  readonly counts: readonly number[] | undefined;
  readonly writes: boolean;
  /** The reusable key of a pipeline or batch that writes. */
  readonly key: string | undefined;
  /** After this the server may have forgotten the key, so a repeat could write twice. */
  repeatableUntilMs: number;
  /** Whether it may wait at the server, where later requests pass it. */
  waits: boolean;
  waitEndsMs: number;
  attempts: number;
  /** When the last attempt was sent. */
  sentAtMs: number;
}

export interface FrameSize {
  readonly calls: number;
  readonly weight: number;
}

/** A repeat of a waiting pop asks only for the time that is left, so that it is answered before its call times out. */
export function shortenWait(request: WireRequest): void {
  const [{ command }] = request.calls;
  if (!request.waits || !takesWhenServed(command)) return;
  const waitMs = Math.max(Math.ceil(request.waitEndsMs - performance.now()), 0);
  request.text = stringifyJson({ ...command, waitMs });
  request.waits = waitMs > 0;
}

/**
 * A waiting pop may have been served just as it was cut off, so the server's memory of its key runs from then, however
 * much of its wait is left. A repeat that was soon cut off too may never have arrived, and gains it no time.
 */
export function noteCutOff(request: WireRequest, { idempotencyMs }: Limits): void {
  const [{ command }] = request.calls;
  if (!request.waits || !takesWhenServed(command)) return;
  const nowMs = performance.now();
  if (request.attempts === 1 || nowMs - request.sentAtMs > idempotencyMs / 20)
    request.repeatableUntilMs = nowMs + idempotencyMs / 2;
}

/** What a request adds around its calls: its op, id, key and sequence. */
const requestWeight = 32;
const mostFrameWeight = 256 * 1024;

/** A frame of this size is within the server's limits whatever it holds. */
export function frameSizeWithin(limits: Limits, mostCalls: number): FrameSize {
  return {
    calls: Math.min(mostCalls, limits.maxCommands, Math.ceil(limits.maxInFlight / 4)),
    weight: Math.min(mostFrameWeight, limits.maxRequestBytes / mostBytesPerWeight),
  };
}

/**
 * Queues calls, and turns them into requests in the order they were made. A request's text cannot change, so
 * it is built only at the moment that it is sent. Until then, a call that is given up can still be left out.
 */
export class RequestBuilder {
  /** Calls from this serial on stay in the queue for now. */
  heldFrom = Number.POSITIVE_INFINITY;
  private queue: PendingCall[] = [];
  private head = 0;
  private givenUp = 0;
  private lastId = 0;
  private readonly freeKeys: string[] = [];
  private readonly keyPrefix = crypto.getRandomValues(new BigUint64Array(2)).join('.');

  push(call: PendingCall): void {
    this.queue.push(call);
  }

  /** Notes that a queued call was given up. Such calls are let go together, once they are half of the queue. */
  noteGivenUp(): void {
    if (++this.givenUp * 2 < this.queue.length - this.head) return;
    this.queue = this.queue.slice(this.head).filter((call) => !call.settled);
    this.head = 0;
    this.givenUp = 0;
  }

  /** Only once the request has its reply: a higher sequence makes the server forget that reply. */
  reuseKey({ key }: WireRequest): void {
    if (key !== undefined) this.freeKeys.push(key);
  }

  /** Builds a request that fits the `room` left in a frame. Only the first of a frame may be larger, or wait. */
  next(room: FrameSize, isFirst: boolean, limits: Limits): WireRequest | undefined {
    const calls: PendingCall[] = [];
    let weight = requestWeight;
    let shared = true;
    let writes = false;
    for (; this.head < this.queue.length && shared && calls.length < room.calls; this.head++) {
      const call = this.queue[this.head];
      if (call.settled) continue;
      if (call.serial >= this.heldFrom) break;
      const canShare = call.mode === 'pipelinedRead' || call.mode === 'pipelinedWrite';
      const fits = weight + call.weight <= room.weight;
      const joins = calls.length > 0 ? fits && canShare : isFirst || (fits && waitMsOf(call.command) === 0);
      if (!joins) break;
      calls.push(call);
      weight += call.weight;
      shared = canShare;
      writes ||= call.mode === 'pipelinedWrite' || call.mode === 'keyed';
    }
    if (this.head * 2 >= this.queue.length) {
      this.queue = this.queue.slice(this.head);
      this.head = 0;
    }
    if (calls.length === 0) return undefined;

    const id = ++this.lastId;
    const packed = shared ? packCalls(calls) : undefined;
    const command: OutgoingCommand =
      packed === undefined ? calls[0].command : { op: 'pipeline', commands: packed.commands };
    command.id = id;
    const key = writes ? this.addKey(command, id) : undefined;
    const text = stringifyJson(command);
    const waitMs = waitMsOf(command);
    const repeatableUntilMs = performance.now() + waitMs + limits.idempotencyMs / 2;
    return {
      id,
      text,
      calls,
      weight,
      counts: packed?.counts,
      writes,
      key,
      repeatableUntilMs,
      waits: waitMs > 0,
      waitEndsMs: waitMs > 0 ? performance.now() + waitMs : 0,
      attempts: 0,
      sentAtMs: 0,
    };
  }

  /** Answers the key if it can be used again. Ids only rise, so they serve as sequences too. */
  private addKey(command: OutgoingCommand, id: number): string | undefined {
    if (command.idempotencyKey !== undefined) return undefined;
    const reusable = traitsOfOp(command.op).holds === true;
    const key = (reusable && this.freeKeys.pop()) || `${this.keyPrefix}.${id}`;
    command.idempotencyKey = key;
    if (!reusable) return undefined;
    command.sequence = id;
    return key;
  }
}
