import { type Bytes, ByteWriter, bytesOf, viewOf } from './bytes.js';
import type { ManymapError } from './errors.js';
import type { CommandId, WireReply } from './events.js';
import { isJsonObject, stringifyJson } from './json.js';

/** A reply inside the server. Its result is already JSON, so a transport only copies it. */
export type Reply = Success | Failure;

export interface Success {
  readonly error?: undefined;
  readonly result: Bytes;
  readonly revision?: number;
  readonly revisions?: Readonly<Record<string, number>>;
  readonly cursor?: string;
}

export interface Failure {
  readonly error: ManymapError;
}

export type { CommandId };

export const trueBytes = bytesOf('true');
export const falseBytes = bytesOf('false');
export const nullBytes = bytesOf('null');

export const maxIdLength = 256;

export function isCommandId(id: unknown): id is CommandId {
  return typeof id === 'string' ? id.length <= maxIdLength : Number.isFinite(id) || typeof id === 'bigint';
}

/** The id that the reply to a command repeats, whatever else is wrong with the command. */
export function idOf(command: unknown): CommandId | undefined {
  return isJsonObject(command) && isCommandId(command.id) ? command.id : undefined;
}

export function writeReply(out: ByteWriter, reply: Reply, id?: CommandId): void {
  if (id === undefined) {
    out.ascii('{');
  } else {
    out.ascii('{"id":');
    if (typeof id === 'number' && (id | 0) === id && id >= 0) out.digits(id);
    else out.utf8(stringifyJson(id));
    out.ascii(',');
  }
  if (reply.error !== undefined) {
    out.utf8(`"error":${JSON.stringify(reply.error)}}`);
    return;
  }
  out.ascii('"result":');
  out.bytes(reply.result);
  if (reply.revision !== undefined) {
    out.ascii(',"revision":');
    out.digits(reply.revision);
  }
  if (reply.revisions !== undefined) out.ascii(`,"revisions":${JSON.stringify(reply.revisions)}`);
  if (reply.cursor !== undefined) out.utf8(`,"cursor":${JSON.stringify(reply.cursor)}`);
  out.ascii('}');
}

const scratch = new ByteWriter();

export function encodeReply(reply: Reply, id?: CommandId): Buffer {
  writeReply(scratch, reply, id);
  return viewOf(scratch.finish());
}

/** The inverse of `writeReply`, for a success that was stored or came from another node. */
export function successOf({ result, revision, revisions, cursor }: WireReply): Success {
  return { result: bytesOf(stringifyJson(result)), revision, revisions, cursor };
}
