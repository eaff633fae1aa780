import { type Bytes, ByteWriter, textOf, viewOf, wholeOf } from '../../protocol/bytes.js';
import type { WireError } from '../../protocol/errors.js';
import type { EndReason, Position } from '../../protocol/events.js';
import type { LiveMessage } from '../backend.js';

const scratch = new ByteWriter();

function positionOf({ history, revision }: Position): string {
  return `${history}:${revision}`;
}

/** `items` is a JSON array. */
export function snapshotMessage(at: Position, items: Bytes, first: boolean, last: boolean): LiveMessage {
  scratch.utf8(
    `{"type":"snapshot","history":${JSON.stringify(at.history)},"revision":${at.revision},"items":`,
  );
  scratch.bytes(items);
  scratch.ascii(`,"first":${first},"last":${last}}`);
  return { type: 'snapshot', json: viewOf(scratch.finish()), position: last ? positionOf(at) : undefined };
}

/** `changes` is a JSON array. The message gets memory of its own, since it may be kept for long. */
export function changeMessage(at: Position, changes: string): LiveMessage {
  const json = Buffer.from(`{"type":"change","revision":${at.revision},"changes":${changes}}`);
  return { type: 'change', json, position: positionOf(at) };
}

export function progressMessage(at: Position): LiveMessage {
  const json = Buffer.from(`{"type":"progress","revision":${at.revision}}`);
  return { type: 'progress', json, position: positionOf(at) };
}

/** Why a subscription ends: a reason, alone or with the error behind it. */
export type Ending = EndReason | { readonly reason: EndReason; readonly error: WireError };

export function endMessage(ending: Ending): LiveMessage {
  const json = Buffer.from(
    JSON.stringify({ type: 'end', ...(typeof ending === 'string' ? { reason: ending } : ending) }),
  );
  return { type: 'end', json, position: undefined };
}

/** For a message that has a position. */
export function positionIn({ position = '' }: Pick<LiveMessage, 'position'>): Position {
  const colon = position.lastIndexOf(':');
  return { history: position.slice(0, colon), revision: Number(position.slice(colon + 1)) };
}

/** The JSON array that `changeMessage` was given. */
export function changesIn({ json }: LiveMessage): Uint8Array {
  return json.subarray(json.indexOf(0x5b), -1);
}

/** The inverse of `endMessage`. */
export function endingOf({ json }: LiveMessage): Ending {
  const { reason, error } = JSON.parse(textOf(wholeOf(json)));
  return error === undefined ? reason : { reason, error };
}

/** The inverse of `snapshotMessage`. The items lie between the first `[` and the last `]`, and are not parsed. */
export function snapshotPartOf({ json }: LiveMessage): {
  at: Position;
  items: Bytes;
  first: boolean;
  last: boolean;
} {
  const items = { buffer: json, start: json.indexOf(0x5b), end: json.lastIndexOf(0x5d) + 1 };
  const around = [json.subarray(0, items.start + 1), json.subarray(items.end - 1)];
  const { history, revision, first, last } = JSON.parse(Buffer.concat(around).toString());
  return { at: { history, revision }, items, first, last };
}
