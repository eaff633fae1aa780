import type { WireError } from '../../protocol/errors.js';
import type { WireReply } from '../../protocol/events.js';
import type { Draft } from '../types.js';

/** What packing needs to know of a call. */
interface Packable {
  readonly command: Draft;
  readonly whole: boolean;
}

/** A pipeline's commands, and how many calls each stands for. */
export interface Packed {
  readonly commands: readonly Draft[];
  readonly counts: readonly number[];
}

/** Turns each run of plain puts to one structure into one `put` with `each`, which both ends handle much faster. */
export function packPuts(calls: readonly Packable[]): Packed {
  const commands: Draft[] = [];
  const counts: number[] = [];
  for (let at = 0; at < calls.length; ) {
    const { command } = calls[at];
    const each: unknown[][] = [];
    for (let next = at; next < calls.length && calls[next].command.name === command.name; next++) {
      const item = itemOf(calls[next]);
      if (item === undefined || item.length !== (each[0] ?? item).length) break;
      each.push(item);
    }
    commands.push(each.length > 1 ? { op: 'put', name: command.name, each } : command);
    counts.push(Math.max(each.length, 1));
    at += Math.max(each.length, 1);
  }
  return { commands, counts };
}

/** A reply for each call, from those to the packed commands. */
export function unpackReplies(
  replies: readonly WireReply<unknown>[],
  counts: readonly number[],
): WireReply<unknown>[] {
  const unpacked: WireReply<unknown>[] = [];
  replies.forEach((reply, at) => {
    if (counts[at] === 1 || reply.error !== undefined) {
      for (let left = counts[at]; left > 0; left--) unpacked.push(reply);
      return;
    }
    const { results, errors } = reply.result as { results: unknown[]; errors: Required<WireError>[] };
    const first = unpacked.length;
    for (const result of results) unpacked.push({ result });
    for (const { index, ...error } of errors) unpacked[first + index] = { error };
  });
  return unpacked;
}

/** The entry or cell of a put that has no options, and whose caller needs no revision. */
function itemOf({ command, whole }: Packable): unknown[] | undefined {
  if (command.op !== 'put' || whole) return undefined;
  let fields = 0;
  for (const _ in command) fields++;
  const { name, key, row, column, value } = command;
  if (name === undefined || value === undefined) return undefined;
  if (fields === 4 && key !== undefined) return [key, value];
  return fields === 5 && row !== undefined && column !== undefined ? [row, column, value] : undefined;
}
