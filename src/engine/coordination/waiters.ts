import type { Collection } from '../../collections/collection.js';
import type { WaitingPlan, Wanted } from '../../collections/handler.js';
import { waitMsOf } from '../../commands/index.js';
import { type Bytes, lengthOf, sameBytes, textOf } from '../../protocol/bytes.js';
import { commandCanonical } from '../../protocol/canonical.js';
import { ManymapError, quote } from '../../protocol/errors.js';
import { pastLimit } from '../../protocol/limits.js';
import type { Reply } from '../../protocol/reply.js';
import type { Catalogue, Structure } from '../catalogue.js';
import { type Contents, resolve } from '../commands/contents.js';
import type { Call, Pending } from '../dispatch/call.js';
import { expectationOf } from '../dispatch/expectation.js';
import { checkMutable, checkRead } from '../dispatch/guards.js';
import type { Operation, WriteVariant } from '../dispatch/operations.js';
import type { Replies } from '../dispatch/replies.js';
import { ReadContext } from '../read/read-context.js';
import type { Resources } from '../resources.js';
import { keyConflict, nameOf } from './idempotency.js';
import type { Locks } from './locks.js';
import { beginWait } from './wait.js';

export interface WaitersParts {
  readonly resources: Resources;
  readonly catalogue: Catalogue;
  readonly locks: Locks;
  readonly replies: Replies;
  readonly contents: Contents;
  /** Admits a call again and looks up its idempotency key, before it calls `run`. */
  submit(call: Call, run: () => Pending): Pending;
  /** Keeps new commands back until the promise resolves. */
  holdBack(served: Promise<void> | undefined): void;
}

/** One command that waits. A client that lost its connection sends it again, and that attempt takes over. */
interface Waiter {
  readonly serial: number;
  readonly operation: Operation;
  /** The calls that came under one idempotency key, oldest first, each with the function that ends its wait. */
  readonly attempts: Map<Call, () => void>;
  newest: Call;
  queue: Queue | undefined;
}

/** Those who wait for one key, in the order they came. */
interface Queue {
  readonly structure: Structure;
  readonly name: string;
  readonly wanted: Wanted<Collection>;
  readonly waiters: Set<Waiter>;
  /** Its first waiter is being admitted, or is making a long write. */
  busy: boolean;
}

/** The queues of one structure, and those whose keys the write under way has given a value. */
interface StructureQueues {
  readonly queues: Map<string, Queue>;
  readonly written: Set<Queue>;
}

/** A command up to this size is bounded well enough by the number of waiters. A larger one counts as memory. */
const uncountedBytes = 1024;

/**
 * Holds the commands that wait for a key to have a value. A waiter is only a place in a queue: when its turn comes it
 * is checked and run like a command that has just arrived. Queues are not stored, so clients repeat after a restart.
 */
export class Waiters {
  private readonly byStructure = new Map<Structure, StructureQueues>();
  private readonly byIdempotencyKey = new Map<string, Waiter>();
  private readonly due = new Set<Queue>();
  private lastSerial = 0;

  constructor(private readonly parts: WaitersParts) {}

  /** Runs a command that `waits`, at once if it may not wait or has no need to. */
  run(call: Call, operation: Operation): Pending {
    const { contents, locks } = this.parts;
    if (waitMsOf(call.command) === 0) return contents.runAlone(call, operation);
    const { structure, name, wanted } = this.placeOf(call, operation);
    const earlier = this.earlierAttemptOf(call);
    const isFirst = earlier === undefined && !this.byStructure.get(structure)?.queues.has(name);
    if (isFirst && !call.signal?.aborted && wanted.isReady(structure.collection))
      return contents.runAlone(call, operation);
    // Someone else's lock may be gone by the time that it is served.
    checkMutable(structure);
    checkRead(locks, structure, call.command);
    if (call.signal?.aborted) return this.answerEmpty(call, structure, wanted);
    const waiter = earlier ?? {
      serial: ++this.lastSerial,
      operation,
      attempts: new Map(),
      newest: call,
      queue: undefined,
    };
    this.addAttempt(waiter, call);
    if (earlier === undefined) this.enqueue(waiter, structure, name, wanted);
  }

  /** Hears of a commit, and serves whoever it has given a value before any new command runs. */
  changed(structure: Structure): void {
    if (structure.onNewKey === undefined) return;
    const { written } = this.byStructure.get(structure) as StructureQueues;
    for (const queue of written) this.consider(queue);
    written.clear();
  }

  /** A copy has taken the structure's place, and may be of another kind or compare keys in another way. */
  replaced(structure: Structure): void {
    for (const waiter of this.waitersOf(structure).sort((left, right) => left.serial - right.serial)) {
      try {
        const { name, wanted } = this.placeOf(waiter.newest, waiter.operation);
        this.dequeue(waiter);
        this.consider(this.enqueue(waiter, structure, name, wanted));
      } catch (error) {
        this.fail(waiter, error);
      }
    }
  }

  dropped(structure: Structure): void {
    for (const waiter of this.waitersOf(structure))
      this.fail(waiter, new ManymapError('not_found', `${quote(structure.name)} was dropped`));
  }

  failAll(error: ManymapError): void {
    for (const waiter of [...this.byStructure.keys()].flatMap((structure) => this.waitersOf(structure)))
      this.fail(waiter, error);
  }

  /** Checks the command's fields, and says what it waits for. */
  private placeOf({ command }: Call, operation: Operation): Pick<Queue, 'structure' | 'name' | 'wanted'> {
    const { resources, catalogue } = this.parts;
    const { structure, variant } = resolve(catalogue, operation, command);
    const context = new ReadContext(resources, catalogue);
    const plan = (variant as WriteVariant).handler?.(structure.collection, command, context);
    const { wanted } = plan as WaitingPlan<Collection>;
    expectationOf(command, resources.limits);
    return { structure, name: queueNameOf(wanted.identity), wanted };
  }

  private earlierAttemptOf({ keyed }: Call): Waiter | undefined {
    const waiter = keyed && this.byIdempotencyKey.get(textOf(nameOf(keyed)));
    const other = waiter?.newest.keyed;
    if (keyed && other && !sameBytes(other.fingerprint, keyed.fingerprint))
      throw keyConflict(keyed, 'a different command');
    return waiter;
  }

  private addAttempt(waiter: Waiter, call: Call): void {
    const { resources } = this.parts;
    const { counts, limits, clock, meter, popWaiterShare } = resources;
    popWaiterShare.requireRoom(call.caller.rights);
    if (counts.popWaiters >= limits.maxPopWaiters)
      throw pastLimit('one more waiting pop', 'maxPopWaiters', limits, 'retry later', 'overloaded');
    const sizeBytes = lengthOf(commandCanonical(call.command, limits));
    const heldBytes = sizeBytes > uncountedBytes ? sizeBytes : 0;
    if (heldBytes > 0) resources.reserve(heldBytes);
    counts.popWaiters++;
    const release = popWaiterShare.take(call.caller.rights);
    const stopWaiting = beginWait(clock, call, waitMsOf(call.command), {
      timeUp: () => this.timeOut(waiter),
      aborted: () => this.abandon(waiter, call, undefined),
      left: (reason) => this.abandon(waiter, call, reason),
    });
    waiter.attempts.set(call, () => {
      stopWaiting();
      release();
      counts.popWaiters--;
      meter.add(-heldBytes);
    });
    waiter.newest = call;
    if (call.keyed) this.byIdempotencyKey.set(textOf(nameOf(call.keyed)), waiter);
  }

  private enqueue(waiter: Waiter, structure: Structure, name: string, wanted: Wanted<Collection>): Queue {
    const { queues } = this.byStructure.get(structure) ?? this.beginListening(structure);
    const queue = queues.get(name) ?? { structure, name, wanted, waiters: new Set(), busy: false };
    queues.set(name, queue);
    queue.waiters.add(waiter);
    waiter.queue = queue;
    return queue;
  }

  private beginListening(structure: Structure): StructureQueues {
    const waiting: StructureQueues = { queues: new Map(), written: new Set() };
    this.byStructure.set(structure, waiting);
    structure.onNewKey = (identity) => {
      const queue = waiting.queues.get(queueNameOf(identity));
      if (queue !== undefined) waiting.written.add(queue);
    };
    return waiting;
  }

  private dequeue(waiter: Waiter): void {
    const { queue } = waiter;
    waiter.queue = undefined;
    if (queue === undefined || !queue.waiters.delete(waiter) || queue.waiters.size > 0) return;
    const { structure } = queue;
    const { queues, written } = this.byStructure.get(structure) as StructureQueues;
    queues.delete(queue.name);
    written.delete(queue);
    if (queues.size > 0) return;
    this.byStructure.delete(structure);
    structure.onNewKey = undefined;
  }

  private waitersOf(structure: Structure): Waiter[] {
    return [...(this.byStructure.get(structure)?.queues.values() ?? [])].flatMap(({ waiters }) => [
      ...waiters,
    ]);
  }

  private consider(queue: Queue): void {
    if (!isReady(queue) || this.due.has(queue) || this.due.add(queue).size > 1) return;
    // The commit that brought the value has yet to be answered, and another must not start inside it.
    this.parts.holdBack(
      Promise.resolve().then(() => {
        this.parts.holdBack(undefined);
        // Serving one may move values to another, which then joins the set.
        for (const each of this.due) {
          this.serve(each);
          this.due.delete(each);
        }
      }),
    );
  }

  private serve(queue: Queue): void {
    while (!queue.busy && isReady(queue)) {
      const [waiter] = queue.waiters;
      const call = this.callFor(waiter);
      let isAdmitted = false;
      const pending = this.parts.submit(call, () => {
        isAdmitted = true;
        if (waiter.queue !== queue || !isReady(queue)) return undefined;
        this.end(waiter);
        return this.parts.contents.runAlone(call, waiter.operation);
      });
      // One that was not admitted has been given an error, or the reply remembered under its key.
      const settle = (): void => void (isAdmitted || this.end(waiter));
      if (pending === undefined) {
        settle();
        continue;
      }
      queue.busy = true;
      void pending.then(() => {
        settle();
        queue.busy = false;
        this.serve(queue);
      });
    }
  }

  /** Under an idempotency key the empty answer is remembered, so that a stray repeat takes nothing either. */
  private timeOut(waiter: Waiter): void {
    const { structure, wanted } = waiter.queue as Queue;
    const call = this.callFor(waiter);
    this.end(waiter);
    if (call.keyed === undefined) this.answerEmpty(call, structure, wanted);
    else void this.parts.submit(call, () => this.answerEmpty(call, structure, wanted, true));
  }

  /** The wait ends with its newest attempt, since nobody listens to the older ones. A repeat may wait again. */
  private abandon(waiter: Waiter, attempt: Call, error: unknown): void {
    const { structure, wanted } = waiter.queue as Queue;
    const isNewest = attempt === waiter.newest;
    const call = isNewest ? this.callFor(waiter) : attempt;
    if (isNewest) {
      this.end(waiter);
    } else {
      waiter.attempts.get(attempt)?.();
      waiter.attempts.delete(attempt);
    }
    if (error === undefined) this.answerEmpty(call, structure, wanted);
    else this.parts.replies.refuse(call.respond, error);
  }

  private fail(waiter: Waiter, error: unknown): void {
    this.end(waiter);
    this.parts.replies.refuse(this.callFor(waiter).respond, error);
  }

  /** Takes the waiter out of its queue. Its attempts stay listed until they are answered. */
  private end(waiter: Waiter): void {
    if (waiter.queue === undefined) return;
    this.dequeue(waiter);
    for (const stop of waiter.attempts.values()) stop();
    const { keyed } = waiter.newest;
    if (keyed) this.byIdempotencyKey.delete(textOf(nameOf(keyed)));
  }

  /** The newest attempt, with a reply that goes to each attempt that has none yet. */
  private callFor(waiter: Waiter): Call {
    const respond = (reply: Reply): void => {
      this.end(waiter);
      const calls = [...waiter.attempts.keys()];
      waiter.attempts.clear();
      for (const call of calls) call.respond(reply);
    };
    return { ...waiter.newest, respond };
  }

  private answerEmpty(
    call: Call,
    { revision }: Structure,
    { nothing }: Wanted<Collection>,
    isRemembered = false,
  ): undefined {
    const { replies, resources } = this.parts;
    try {
      expectationOf(call.command, resources.limits)(nothing);
    } catch (error) {
      return replies.refuse(call.respond, error);
    }
    const reply = { result: nothing, revision };
    return isRemembered ? replies.acknowledge(call, reply) : replies.answer(call, reply);
  }
}

function queueNameOf(identity: Bytes): string {
  return textOf(identity, 'latin1');
}

function isReady({ waiters, wanted, structure }: Queue): boolean {
  return waiters.size > 0 && wanted.isReady(structure.collection);
}
