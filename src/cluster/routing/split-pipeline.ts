import { type Bytes, ByteWriter, wholeOf } from '../../protocol/bytes.js';
import { isBrieflyUnavailable, ManymapError } from '../../protocol/errors.js';
import { isJsonObject, type Json } from '../../protocol/json.js';
import { encodeReply, idOf, type Reply } from '../../protocol/reply.js';
import { shardOf } from '../ownership/placement.js';

/** The places of a pipeline's commands, by shard. One without a name goes with its neighbour, to fail there. */
export function placesByShard(
  commands: readonly Json[],
  firstName: string,
  shards: number,
): Map<number, number[]> {
  const places = new Map<number, number[]>();
  let name = firstName;
  commands.forEach((command, place) => {
    if (isJsonObject(command) && typeof command.name === 'string') name = command.name;
    const shard = shardOf(name, shards);
    const part = places.get(shard);
    if (part === undefined) places.set(shard, [place]);
    else part.push(place);
  });
  return places;
}

export interface PipelinePart {
  readonly places: readonly number[];
  readonly reply: Reply;
}

/**
 * The reply to the whole pipeline. A part that is worth sending again makes the whole `unavailable`, so
 * that the client repeats it under its key. Any other refused part fails only its own commands.
 */
export function mergeParts(commands: readonly Json[], parts: readonly PipelinePart[]): Reply {
  const errors = parts.flatMap(({ reply }) => reply.error ?? []);
  const passing = errors.find((error) => isBrieflyUnavailable(error) || error.code === 'overloaded');
  if (passing !== undefined) return { error: new ManymapError('unavailable', passing.message) };
  if (errors.length === parts.length) return { error: errors[0] };

  const replies = new Array<Bytes>(commands.length);
  for (const { places, reply } of parts) {
    const items = reply.error === undefined ? itemsOf(reply.result) : [];
    places.forEach((place, at) => {
      replies[place] = items[at] ?? wholeOf(encodeReply(reply, idOf(commands[place])));
    });
  }
  return { result: arrayOf(replies) };
}

function arrayOf(items: readonly Bytes[]): Bytes {
  const out = new ByteWriter();
  items.forEach((item, at) => {
    out.ascii(at === 0 ? '[' : ',');
    out.bytes(item);
  });
  out.ascii(']');
  return out.finish();
}

const [quote, backslash, comma, openArray, closeArray, openObject, closeObject] = Buffer.from('"\\,[]{}');

/** The items of a compact JSON array that is not empty, without parsing them. */
function itemsOf({ buffer, start, end }: Bytes): Bytes[] {
  const items: Bytes[] = [];
  let itemStart = start + 1;
  let depth = 0;
  for (let at = itemStart; at < end - 1; at++) {
    const byte = buffer[at];
    if (byte === quote) {
      for (at++; at < end && buffer[at] !== quote; at++) if (buffer[at] === backslash) at++;
    } else if (byte === openArray || byte === openObject) {
      depth++;
    } else if (byte === closeArray || byte === closeObject) {
      depth--;
    } else if (byte === comma && depth === 0) {
      items.push({ buffer, start: itemStart, end: at });
      itemStart = at + 1;
    }
  }
  items.push({ buffer, start: itemStart, end: end - 1 });
  return items;
}
