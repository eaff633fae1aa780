import type { Collection } from '../../collections/collection.js';
import type { Effects } from '../../collections/effects.js';
import { type Bytes, ByteWriter } from '../../protocol/bytes.js';
import { invalid } from '../../protocol/errors.js';
import type { Json, JsonObject } from '../../protocol/json.js';
import type { Reply, Success } from '../../protocol/reply.js';
import { nullBytes } from '../../protocol/reply.js';
import type { Command } from '../dispatch/call.js';
import { checkWrite } from '../dispatch/guards.js';
import { innerOperation, structureOf, variantOf, type Write } from '../dispatch/operations.js';
import { chunkBytes } from '../persistence/records.js';
import type { State } from '../state.js';
import type { Transaction } from '../write/transaction.js';

const fields = new Set(['op', 'id', 'name', 'each']);
const scratch = new ByteWriter();

/** The puts that `{"op":"put","name":…,"each":[…]}` stands for in a pipeline. */
export function putsOf(command: Command): Command[] {
  const { op, name, each } = command;
  if (op !== 'put' || Object.keys(command).some((field) => !fields.has(field)))
    throw invalid('each is for a put that has no other field but name and id');
  const width = Array.isArray(each) && Array.isArray(each[0]) ? each[0].length : 0;
  const fits = (item: Json): boolean => Array.isArray(item) && item.length === width;
  if ((width !== 2 && width !== 3) || !(each as Json[]).every(fits))
    throw invalid('each must be a list of [key, value], or of [row, column, value], and not empty');
  return (each as Json[][]).map(
    (item): JsonObject =>
      width === 2
        ? { op, name, key: item[0], value: item[1] }
        : { op, name, row: item[0], column: item[1], value: item[2] },
  ) as Command[];
}

/**
 * Makes the puts in one transaction, which costs half as much as one for each and leaves the same contents
 * and revision. If it throws or gives undefined, roll back and run them singly: each may have an error
 * of its own, and a live view must be told of each.
 */
export function putTogether(state: State, transaction: Transaction, puts: Command[]): Success | undefined {
  const structure = structureOf(state.catalogue, puts[0]);
  if (state.views.isWatched(structure)) return undefined;
  const { check, handler } = variantOf(innerOperation(puts[0], 'pipeline'), structure) as Write;
  check(puts[0]);
  checkWrite(state, structure, puts[0]);
  const replies: Success[] = [];
  let commits = 0;
  transaction.write(structure, (collection: Collection): Bytes => {
    const { out } = collection.effects as Effects;
    const mostBytes = out.length + chunkBytes;
    for (let at = 0; at < puts.length && out.length < mostBytes; at++) {
      const { length } = out;
      replies.push({ result: handler(collection, puts[at], transaction)(collection) as Bytes });
      if (out.length > length) commits++;
    }
    return nullBytes;
  });
  if (replies.length < puts.length) return undefined;
  transaction.countAs(structure, commits);
  return replyToEach(replies);
}

/** `{"results":[…],"errors":[…]}`, where a put that failed has the result null and an error with its index. */
export function replyToEach(replies: readonly Reply[]): Success {
  const errors: object[] = [];
  scratch.ascii('{"results":[');
  for (let index = 0; index < replies.length; index++) {
    const reply = replies[index];
    if (index > 0) scratch.byte(0x2c);
    scratch.bytes(reply.error === undefined ? reply.result : nullBytes);
    if (reply.error !== undefined) errors.push({ ...reply.error.toJSON(), index });
  }
  scratch.utf8(`],"errors":${JSON.stringify(errors)}}`);
  return { result: scratch.finish() };
}
