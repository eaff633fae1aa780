import { workOf } from '../../collections/handler.js';
import { Pace, stepsPerYield, type Work, walkedPerStep } from '../../collections/work.js';
import { checkCommandCount, mayNameOthers, reachOf } from '../../commands/reach.js';
import { type Bytes, ByteWriter } from '../../protocol/bytes.js';
import { invalid, ManymapError } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import { pastLimit } from '../../protocol/limits.js';
import type { Success } from '../../protocol/reply.js';
import type { Rights } from '../../protocol/rights.js';
import type { Catalogue, Structure } from '../catalogue.js';
import type { CallOf, Command, Pending } from '../dispatch/call.js';
import { asCommand, innerOperation, structureOf } from '../dispatch/operations.js';
import { beginRead } from '../read/long-read.js';
import { ReadTransaction } from '../read/read-context.js';
import type { Reader } from '../read/reader.js';
import type { Resources } from '../resources.js';
import type { Executor } from '../write/executor.js';
import { Transaction } from '../write/transaction.js';
import { type Contents, itemCountOf, resolve } from './contents.js';

/** Runs commands in one transaction, each seeing those before it. Reads alone need none, and hold up no writer. */
export class Batches {
  constructor(
    private readonly resources: Resources,
    private readonly catalogue: Catalogue,
    private readonly reader: Reader,
    private readonly executor: Executor,
    private readonly contents: Contents,
  ) {}

  run(call: CallOf<'batch'>): Pending {
    const { commands } = call.command;
    // A long batch keeps the rights under which it was admitted, even if its token is renewed.
    const { rights } = call.caller;
    checkCommandCount(commands, this.resources.limits);
    const { role, names } = reachOf(call.command);
    if (role === 'read' && call.keyed === undefined) {
      const scope = new ReadTransaction(this.resources, this.catalogue, names);
      return this.reader.deliver(call, beginRead(this.runAll(rights, scope, commands), scope));
    }
    return this.executor.runAlone(call, {
      prepare: (transaction) => () => this.runAll(rights, transaction, commands),
      names: () => names,
      itemCount: () => commands.reduce((sum: number, inner) => sum + itemCountOf(inner), 0),
    });
  }

  private *runAll(
    rights: Rights,
    scope: Transaction | ReadTransaction,
    commands: readonly Json[],
  ): Work<Success> {
    const { limits, meter } = this.resources;
    const out = new ByteWriter();
    const named = new Set<Structure>();
    const pace = new Pace(meter.effort);
    let stepsLeft = limits.maxQueryWork;
    const spend = (steps: number): void => {
      stepsLeft -= steps;
      if (stepsLeft < 0) throw pastLimit('the work of this batch', 'maxQueryWork', limits, 'split it');
    };
    out.ascii('[');
    for (let index = 0; index < commands.length; index++) {
      let walked = 0;
      try {
        const work = this.runOne(rights, scope, asCommand(commands[index]), named);
        const before = meter.effort.walked;
        let step = work.next();
        walked = (meter.effort.walked - before) / walkedPerStep;
        for (; !step.done; step = work.next()) {
          spend(stepsPerYield);
          yield;
        }
        spend(walked);
        if (index > 0) out.ascii(',');
        out.bytes(step.value);
        if (out.length >= limits.maxReplyBytes)
          throw pastLimit("the batch's reply", 'maxReplyBytes', limits, 'read less in it');
      } catch (error) {
        const { code, message } = this.resources.explain(error);
        throw new ManymapError(code, message, index);
      }
      if (scope instanceof Transaction) scope.releaseSources();
      // One yield for each share of the walking, which is how a write finds out that it is long.
      for (let left = 1 + walked; pace.due(left); left -= stepsPerYield) yield;
    }
    out.ascii(']');
    const revisions = Object.fromEntries([...named].map((each) => [each.name, scope.revisionOf(each)]));
    return { result: out.finish(), revisions };
  }

  private *runOne(
    rights: Rights,
    scope: Transaction | ReadTransaction,
    command: Command,
    named: Set<Structure>,
  ): Work<Bytes> {
    const { structure, variant } = resolve(scope, innerOperation(command, 'batch'), command);
    named.add(structure);
    if (mayNameOthers(command.op))
      for (const name of reachOf(command).names) named.add(structureOf(scope, { ...command, name }));
    // Only a batch without writes runs in a read transaction.
    if (variant.type === 'write')
      return yield* workOf(
        this.contents.prepare(rights, scope as Transaction, structure, variant, command)(),
      );
    if (command.limit !== undefined || command.cursor !== undefined)
      throw invalid('limit and cursor cannot stand in a batch');
    return yield* workOf(this.reader.readWhole(structure, scope.read(structure), variant, command, scope));
  }
}
