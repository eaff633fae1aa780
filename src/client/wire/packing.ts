import type { WireError } from '../../protocol/errors.js';
import type { WireReply } from '../../protocol/events.js';
import type { OutgoingCommand } from '../types.js';
import { traitsOfOp } from './op-table.js';

/** What packing needs to know of a call. */
type Packable = { readonly command: OutgoingCommand; readonly wantsReply: boolean };

/** A pipeline's commands, and how many calls each stands for. */
export interface Packed {
  readonly commands: readonly OutgoingCommand[];
  readonly counts: readonly number[];
}

/** Turns each run of like calls, such as puts to one structure, into one command with `each`, which is much faster. */
export function packCalls(calls: readonly Packable[]): Packed {
  const commands: OutgoingCommand[] = [];
  const counts: number[] = [];
  for (let at = 0; at < calls.length; ) {
    const { command } = calls[at];
    const { op, name } = command;
    const fields = traitsOfOp(op).each?.find((some) => itemOf(calls[at], command, some) !== undefined);
    const each: unknown[][] = [];
    for (let next = at; fields !== undefined && name !== undefined && next < calls.length; next++) {
      const item = itemOf(calls[next], command, fields);
      if (item === undefined) break;
      each.push(item);
    }
    commands.push(each.length > 1 ? { op, name, each } : command);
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

/** The values of a call that is like the first, has just these fields, and whose caller needs no revision. */
function itemOf(call: Packable, first: OutgoingCommand, fields: readonly string[]): unknown[] | undefined {
  const { command } = call;
  if (call.wantsReply || command.op !== first.op || command.name !== first.name) return undefined;
  let count = 0;
  for (const _ in command) count++;
  if (count !== fields.length + 2) return undefined;
  const item = new Array(fields.length);
  for (let at = 0; at < fields.length; at++) {
    item[at] = command[fields[at]];
    if (item[at] === undefined) return undefined;
  }
  return item;
}
