import type { Effects } from '../../collections/effects.js';
import { Pace, stepsFor } from '../../collections/work.js';
import { commandsOf } from '../../commands/index.js';
import { type Bytes, ByteWriter } from '../../protocol/bytes.js';
import { parseCanonical } from '../../protocol/canonical.js';
import { invalid, ManymapError, type WireError } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import { nullBytes, type Reply, type Success, successOf } from '../../protocol/reply.js';
import type { Structure } from '../catalogue.js';
import type { Command } from '../dispatch/call.js';
import type { WriteVariant } from '../dispatch/operations.js';
import type { Write } from '../write/executor.js';

const sharesInOneWrite = 8;
const scratch = new ByteWriter();

/** The commands that `{"op":"put","name":…,"each":[…]}` stands for in a pipeline. */
export function expandEach({ op, name, id: _, each, ...others }: Command): Command[] {
  const forms = commandsOf(op).flatMap(({ declaration }) => (declaration.each ? [declaration.each] : []));
  if (forms.length === 0 || Object.keys(others).length > 0)
    throw invalid('each is for a put that has no other field but name and id');
  const items = Array.isArray(each) ? each : [];
  const fields = forms.find(({ length }) =>
    items.every((item) => Array.isArray(item) && item.length === length),
  );
  if (fields === undefined || items.length === 0) {
    const wanted = forms.map((form) => `[${form.join(', ')}]`).join(', or of ');
    throw invalid(`each must be a list of ${wanted}, and not empty`);
  }
  return items.map((item) => {
    const command: Record<string, Json> = { op, name };
    for (let at = 0; at < fields.length; at++) command[fields[at]] = item[at];
    return command as Command;
  });
}

/**
 * Makes small writes to one structure in one transaction, which costs half as much as one for each and leaves
 * the same contents and revision. It starts at the first command that has no result, stops when it has done a
 * fair share of work, and adds to `results`. If it fails, take those back and run the commands singly: each may
 * have an error of its own. Nobody may be watching the structure, since a live view must be told of each.
 */
export function asOneWrite(
  structure: Structure,
  variant: WriteVariant,
  commands: readonly Command[],
  results: Reply[],
): Write {
  const prepare: Write['prepare'] = (transaction) => () => {
    let commits = 0;
    transaction.write(structure, (collection) => {
      const { out } = collection.effects as Effects;
      const pace = new Pace(collection.effort);
      for (let shares = 0; results.length < commands.length && shares < sharesInOneWrite; ) {
        const { length } = out;
        const plan = variant.handler?.(collection, commands[results.length], transaction);
        results.push({ result: plan?.(collection) as Bytes });
        if (out.length > length) commits++;
        if (pace.due(stepsFor(out.length - length))) shares++;
      }
      return nullBytes;
    });
    transaction.countAs(structure, commits);
    return { result: nullBytes };
  };
  return { prepare, names: () => [structure.name] };
}

/** `{"results":[…],"errors":[…]}`, where a command that failed has the result null and an error with its index. */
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

/** The inverse of `replyToEach`. */
export function repliesInEach({ result }: Success): Reply[] {
  const { results, errors } = parseCanonical(result) as object as {
    results: Json[];
    errors: Required<WireError>[];
  };
  const replies: Reply[] = results.map((each) => successOf({ result: each }));
  for (const { code, message, index } of errors) replies[index] = { error: new ManymapError(code, message) };
  return replies;
}
