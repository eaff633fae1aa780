import { type Bytes, ByteWriter, viewOf } from '../../protocol/bytes.js';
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

export function endMessage(reason: EndReason): LiveMessage {
  return { type: 'end', json: Buffer.from(`{"type":"end","reason":"${reason}"}`), position: undefined };
}
