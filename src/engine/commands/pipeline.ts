import { isWork, workOf } from '../../collections/handler.js';
import { finish, unpaced, type Work, walkedPerStep } from '../../collections/work.js';
import { checkCommandCount, commandCountOf, reachOf } from '../../commands/reach.js';
import { type Bytes, ByteWriter, lengthOf, textOf } from '../../protocol/bytes.js';
import { invalid, ManymapError } from '../../protocol/errors.js';
import type { WireReply } from '../../protocol/events.js';
import { isJsonObject, type Json, type JsonObject, parseJson } from '../../protocol/json.js';
import { pastLimit } from '../../protocol/limits.js';
import { idOf, type Reply, type Success, successOf, writeReply } from '../../protocol/reply.js';
import { isUnrestricted, requireRights } from '../../protocol/rights.js';
import type { Respond } from '../backend.js';
import type { Structure } from '../catalogue.js';
import { type Call, type Command, type Effect, refuse, remember } from '../dispatch/call.js';
import {
  asCommand,
  type Clear,
  findOperation,
  innerOperation,
  structureOf,
  variantOf,
  type Write,
} from '../dispatch/operations.js';
import { laterPage } from '../read/paging.js';
import { checkReplySize, deliver, Later, requireLongRoom } from '../read/reading.js';
import type { State } from '../state.js';
import { runWrite } from '../write/executor.js';
import { Transaction } from '../write/transaction.js';
import { prepareWrite, read } from './contents.js';
import { putsOf, putTogether, replyToEach } from './put-each.js';

/** A pipeline's replies may together be this many times the limit for one. */
const replyLimits = 4;

type PipelineCall = Call<{ readonly commands: readonly Json[] }>;

/**
 * Runs each command alone, but all without a pause, so that the writes and the one record of their
 * replies go into the same append. `earlier` is that record, if this is a repeat: the writes then get
 * the replies that it holds, and only the reads run.
 */
export function pipeline(call: PipelineCall, earlier: Success | undefined): Effect {
  const { state, command } = call;
  const { commands } = command;
  const { limits } = state.resources;
  checkCommandCount(commands, limits);
  if (
    earlier === undefined &&
    commands.length === 1 &&
    isJsonObject(commands[0]) &&
    mayBeLong.has(commands[0].op)
  ) {
    return runAlone(call, commands[0]);
  }
  const recalled = earlier && (parseJson(textOf(earlier.result)) as unknown as WireReply[]).values();
  // Once its writes are made, a pipeline must not fail as a whole.
  requireLongRoom(state);
  const budget = {
    keptBytes: call.claim && 0,
    bytesLeft: limits.maxReplyBytes * replyLimits,
    lastStep: unpaced.steps + limits.maxQueryWork * walkedPerStep,
  };
  const replies: (Reply | Later)[] = [];
  const writes: number[] = [];
  let unfinished = false;
  state.resources.counts.commands += commandCountOf(commands) - 1;
  for (const inner of commands) {
    const isWrite = isJsonObject(inner) && findOperation(inner.op)?.writes === true;
    if (isWrite) writes.push(replies.length);
    const reply = runOne(call, inner, budget, isWrite ? recalled?.next().value : undefined);
    unfinished ||= reply instanceof Later;
    replies.push(reply);
  }
  const whole = unfinished ? undefined : listOf(commands, replies as Reply[], replies.keys());
  if (earlier === undefined && writes.length > 0 && call.claim !== undefined) {
    const result =
      whole !== undefined && writes.length === replies.length
        ? whole
        : listOf(commands, replies as Reply[], writes);
    remember(call, { result });
  }
  const release = (): void => {
    for (const reply of replies) if (reply instanceof Later) reply.release();
  };
  const result =
    whole === undefined
      ? new Later(finishReads(state, commands, replies, budget), release)
      : { result: whole };
  return deliver(call, result, state.journal.newest);
}

/** Writes that may have much to do, however small they look. */
const mayBeLong = new Set<unknown>([
  'removeAll',
  'replaceValues',
  'removeRow',
  'removeColumn',
  'retainAll',
  'remove',
]);

/** A lone write has no neighbours to keep up with, so it can run in slices as it would outside a pipeline. */
function runAlone(call: PipelineCall, inner: JsonObject): Effect {
  const { state } = call;
  const listed = (reply: Reply): Success => ({ result: listOf([inner], [reply], [0]) });
  // What the store says concerns the pipeline, which may then be repeated.
  const respond: Respond = (reply) =>
    call.respond(reply.error === undefined || reply.error.code === 'unavailable' ? reply : listed(reply));
  const transaction = new Transaction(state);
  function* work(): Work<Success> {
    const command = innerCommand(call, inner);
    const structure = structureOf(state.catalogue, command);
    const variant = variantOf(innerOperation(command, 'pipeline'), structure) as Write;
    variant.check(command);
    const result = yield* workOf(prepareWrite(state, transaction, structure, variant, command)());
    return listed({ result, revision: transaction.revisionOf(structure) });
  }
  try {
    return runWrite({ ...call, respond }, transaction, { work, names: () => reachOf(inner).names });
  } catch (error) {
    return refuse(state, respond, error);
  }
}

function innerCommand({ caller: { rights } }: PipelineCall, inner: Json): Command {
  const command = asCommand(inner);
  if (!isUnrestricted(rights)) {
    const { role, names } = reachOf(command);
    requireRights(rights, role, names);
  }
  if (command.from !== undefined)
    throw invalid('a command with from cannot stand in a pipeline; send it alone');
  return command;
}

interface Budget {
  bytesLeft: number;
  /** The size of the writes' replies, if they are to be remembered. */
  keptBytes: number | undefined;
  /** The count of unpaced work at which the pipeline has done all the work that it may. */
  readonly lastStep: number;
}

function runOne(
  call: PipelineCall,
  inner: Json,
  budget: Budget,
  recalled: WireReply | undefined,
): Reply | Later {
  const { state, caller } = call;
  try {
    const command = innerCommand(call, inner);
    if (recalled !== undefined) return replyOf(recalled);
    if (unpaced.steps > budget.lastStep)
      throw pastLimit(
        'the work of this pipeline',
        'maxQueryWork',
        state.resources.limits,
        'send this command alone',
      );
    const operation = innerOperation(command, 'pipeline');
    if (command.each !== undefined) return runPuts(call, putsOf(command), budget);
    let result = command.cursor === undefined ? undefined : laterPage(state, caller.rights, command);
    if (result === undefined) {
      const structure = structureOf(state.catalogue, command);
      const variant = variantOf(operation, structure);
      variant.check(command);
      if (variant.type === 'write' || variant.type === 'clear')
        return write(state, structure, variant, command, budget);
      result = read(state, caller.rights, structure, variant, command);
    }
    return result instanceof Later ? result : spend(state, budget, result);
  } catch (error) {
    return { error: state.resources.explain(error) };
  }
}

function runPuts(call: PipelineCall, puts: Command[], budget: Budget): Success {
  const { state } = call;
  const transaction = new Transaction(state);
  let reply: Success | undefined;
  try {
    const together = putTogether(state, transaction, puts);
    reply = together && account(state, budget, together);
  } catch {
    // The put at fault will meet it again.
  }
  if (reply !== undefined) {
    transaction.commit();
    return reply;
  }
  transaction.rollback();
  return replyToEach(puts.map((put) => runOne(call, put, budget, undefined) as Reply));
}

function write(
  state: State,
  structure: Structure,
  variant: Write | Clear,
  command: Command,
  budget: Budget,
): Success {
  const transaction = new Transaction(state);
  let reply: Success;
  try {
    const outcome = prepareWrite(state, transaction, structure, variant, command)();
    const result = isWork(outcome) ? finish(outcome) : outcome;
    reply = account(state, budget, { result, revision: transaction.revisionOf(structure) });
  } catch (error) {
    transaction.rollback();
    throw error;
  }
  transaction.commit();
  return reply;
}

/** Throws if a write's reply is too large to give, or to remember. */
function account(state: State, budget: Budget, reply: Success): Success {
  const sizeBytes = lengthOf(checkReplySize(reply, state.resources.limits).result);
  // A small result is never refused for the large ones before it.
  if (budget.keptBytes !== undefined && sizeBytes > 256)
    state.idempotency.requireRoomFor(budget.keptBytes + sizeBytes);
  spend(state, budget, reply);
  if (budget.keptBytes !== undefined) budget.keptBytes += sizeBytes;
  return reply;
}

function spend({ resources }: State, budget: Budget, reply: Success): Success {
  if (lengthOf(reply.result) > budget.bytesLeft) {
    throw pastLimit(
      `the size of the pipeline's replies, over ${replyLimits},`,
      'maxReplyBytes',
      resources.limits,
      'send this command alone',
    );
  }
  budget.bytesLeft -= lengthOf(reply.result);
  return reply;
}

function* finishReads(
  state: State,
  commands: readonly Json[],
  replies: (Reply | Later)[],
  budget: Budget,
): Work<Success> {
  for (const [at, reply] of replies.entries()) {
    if (!(reply instanceof Later)) continue;
    try {
      replies[at] = spend(state, budget, yield* reply.work);
    } catch (error) {
      replies[at] = { error: state.resources.explain(error) };
    }
    reply.release();
  }
  return { result: listOf(commands, replies as Reply[], replies.keys()) };
}

const scratch = new ByteWriter();

function listOf(commands: readonly Json[], replies: readonly Reply[], places: Iterable<number>): Bytes {
  scratch.ascii('[');
  for (const at of places) {
    if (scratch.length > 1) scratch.ascii(',');
    writeReply(scratch, replies[at], idOf(commands[at]));
  }
  scratch.ascii(']');
  return scratch.finish();
}

function replyOf(wire: WireReply): Reply {
  return wire.error === undefined
    ? successOf(wire)
    : { error: new ManymapError(wire.error.code, wire.error.message) };
}
