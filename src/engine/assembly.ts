import { bytesOf } from '../protocol/bytes.js';
import { ManymapError, quote } from '../protocol/errors.js';
import { trueBytes } from '../protocol/reply.js';
import { maySeeFigures, type Rights } from '../protocol/rights.js';
import type { Store } from '../storage/store.js';
import { Compaction } from './background/compaction.js';
import { Expiry } from './background/expiry.js';
import { Jobs } from './background/jobs.js';
import { Catalogue } from './catalogue.js';
import { Batches } from './commands/batch.js';
import { Contents } from './commands/contents.js';
import { type GeneralHandlers, generalRunners } from './commands/general.js';
import { Imports } from './commands/import.js';
import { Pipeline } from './commands/pipeline.js';
import { StructureCommands } from './commands/structures.js';
import { Idempotency } from './coordination/idempotency.js';
import { Locks } from './coordination/locks.js';
import { Waiters } from './coordination/waiters.js';
import { Admission } from './dispatch/admission.js';
import { type CommandRunner, Dispatcher } from './dispatch/dispatcher.js';
import { operations } from './dispatch/operations.js';
import { Replies } from './dispatch/replies.js';
import { EngineSession } from './dispatch/session.js';
import { LiveViews } from './live/live-views.js';
import { Image } from './persistence/image.js';
import { Journal, type JournalHooks } from './persistence/journal.js';
import { Snapshots } from './persistence/snapshots.js';
import { StandbyReplay } from './persistence/standby-replay.js';
import { Queries } from './query/query.js';
import { Paging } from './read/paging.js';
import { Reader } from './read/reader.js';
import type { Resources } from './resources.js';
import { Executor } from './write/executor.js';
import { Latches } from './write/latches.js';
import { type CommitTarget, Transaction } from './write/transaction.js';

const pong = { result: bytesOf('"pong"') };

export interface AssemblySettings {
  readonly resources: Resources;
  /** Without one, nothing is kept. */
  readonly store?: Store;
  readonly strictGroups?: boolean;
  /** It is never started. It is given chunks to `follow`, and serves nothing unless it is promoted. */
  readonly standby?: boolean;
}

/** The parts that the engine starts, stops and reloads. No part is ever handed this. */
export type Assembly = Readonly<ReturnType<typeof assemble>>;

/** Builds the parts of one engine, from the bottom up. Each is handed what it uses. */
export function assemble(
  { resources, store, strictGroups = false, standby }: AssemblySettings,
  hooks: JournalHooks,
) {
  const catalogue = new Catalogue(resources, !standby);
  const journal = new Journal(store, resources, hooks);
  const idempotency = new Idempotency(resources, !standby);
  const jobs = new Jobs(resources);
  const latches = new Latches();
  const replies = new Replies(resources, journal, idempotency);
  const locks = new Locks(resources, catalogue, journal, idempotency, latches, replies);
  const views = new LiveViews(resources, catalogue, journal);
  const capture = (lean = false): Image =>
    new Image(catalogue, idempotency.fork(lean), resources.scheduler, () => compaction.reconsider());
  const snapshots = new Snapshots(resources, store, journal, () => capture(journal.usesReserve));

  const afterCommit: CommitTarget['afterCommit'] = (structure, event) => {
    if (event !== 'none' && event !== 'created') compaction.reconsider();
    if (event === 'dropped') {
      expiry.forget(structure);
      locks.failWaiters(structure, new ManymapError('not_found', `${quote(structure.name)} was dropped`));
      waiters.dropped(structure);
    } else {
      expiry.watch(structure);
      compaction.consider(structure);
      if (event === 'replaced') waiters.replaced(structure);
      else waiters.changed(structure);
    }
  };
  const commitTarget = { resources, catalogue, journal, latches, views, afterCommit };
  const begin = (): Transaction => new Transaction(commitTarget);
  const expiry = new Expiry(resources.clock, catalogue, latches, jobs, begin);
  const compaction = new Compaction(resources, catalogue, latches, jobs);

  const admission = new Admission(
    resources.limits,
    strictGroups,
    catalogue,
    journal,
    latches,
    expiry,
    compaction,
  );
  const executor = new Executor(resources, begin, latches, jobs, idempotency, replies);
  const paging = new Paging(resources, catalogue, locks);
  const reader = new Reader(resources, catalogue, locks, paging, jobs, replies);
  const contents = new Contents(catalogue, locks, views, reader, executor);
  const structures = new StructureCommands(resources, catalogue, locks, reader, executor);
  const queries = new Queries(resources, catalogue, locks, reader, executor);
  const batches = new Batches(resources, catalogue, reader, executor, contents);
  const imports = new Imports(resources, catalogue, locks, admission, replies, executor);
  const waiters: Waiters = new Waiters({
    resources,
    catalogue,
    locks,
    replies,
    contents,
    submit: (call, run) => dispatcher.submit(call, run),
    holdBack(served) {
      admission.waitersFirst = served;
    },
  });
  const pipelineParts = { resources, idempotency, admission, jobs, replies, reader, executor, contents };

  const handlers: GeneralHandlers = {
    create: (call) => structures.create(call),
    drop: (call) => structures.drop(call),
    describe: (call, { structure }) => structures.describe(call, structure),
    list: (call, { check }) => structures.list(call, check),
    copy: (call, { structure }) => structures.copy(call, structure),
    equals: (call, { structure }) => structures.equals(call, structure),
    batch: (call) => batches.run(call),
    pipeline: (call, { earlier }) => new Pipeline(pipelineParts, call, earlier).run(),
    query: (call, { structure, check }) => queries.run(call, structure, check),
    lock: (call, { structure }) => void locks.lock(structure, call),
    renew: (call, { structure }) => void locks.renew(structure, call.command.lockToken, call),
    unlock: (call, { structure }) => void locks.unlock(structure, call.command.lockToken, call),
    snapshot: ({ respond }) =>
      void snapshots.save().then(
        () => respond({ result: trueBytes }),
        (error) => replies.refuse(respond, error),
      ),
    ping: ({ respond }) => void respond(pong),
    info({ caller, respond }) {
      const { version, limits } = resources;
      const figures = maySeeFigures(caller.rights) && resources.figures();
      return void respond({ result: bytesOf(JSON.stringify({ version, limits, ...figures })) });
    },
  };
  const runners = new Map<unknown, CommandRunner>(generalRunners(handlers, catalogue));
  for (const [op, operation] of operations)
    runners.set(op, (call) =>
      operation.waits ? waiters.run(call, operation) : contents.runAlone(call, operation),
    );
  const dispatcher = new Dispatcher(resources, admission, idempotency, replies, reader, runners);
  const openSession = (rights: Rights): EngineSession =>
    new EngineSession(rights, resources.clock, dispatcher, catalogue, views, imports);
  return {
    catalogue,
    journal,
    idempotency,
    jobs,
    locks,
    waiters,
    views,
    expiry,
    compaction,
    snapshots,
    admission,
    paging,
    standbyReplay: new StandbyReplay({ resources, catalogue, idempotency }, views, compaction),
    capture,
    openSession,
  };
}
