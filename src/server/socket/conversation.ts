import { isDeepStrictEqual } from 'node:util';
import { socketCommands } from '../../commands/general.js';
import { traitsOf } from '../../commands/index.js';
import type { Respond, Session } from '../../engine/backend.js';
import { checkOf } from '../../protocol/commands/declaration.js';
import { invalid, type ManymapError } from '../../protocol/errors.js';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import { type CommandId, falseBytes, idOf, type Reply, trueBytes } from '../../protocol/reply.js';
import { noToken, type Principal } from '../access/principal.js';
import { asManymapError } from '../failures.js';
import { admit, mayWait, timed } from '../flow/admit.js';
import type { Service } from '../service.js';
import type { Frames } from './frames.js';
import { Subscriptions } from './subscriptions.js';

const checkAuth = checkOf('auth', socketCommands.auth);
const checkCancel = checkOf('cancel', socketCommands.cancel);
const checkUnsubscribe = checkOf('unsubscribe', socketCommands.unsubscribe);

/** How far commands that overtake may pass the limits that hold the others back. */
const spareInFlight = 1000;
const spareQueueBytes = 1024 * 1024;

type SocketOp = keyof typeof socketCommands;

export interface ConversationEvents {
  replied(): void;
  /** The socket has a new principal. */
  authenticated(): void;
  /** Its user has too many connections, and has been told so. */
  turnedAway(): void;
}

/** What the commands of one WebSocket mean. Each that concerns the connection itself has a method of its name. */
export class Conversation implements Record<SocketOp, (command: object, respond: Respond) => void> {
  private caller: { principal: Principal; readonly session: Session } | undefined;
  private readonly subscriptions: Subscriptions;
  private readonly limits: Limits;
  /** Later commands wait while a token is being verified. */
  private isVerifying = false;
  private isClosed = false;
  private inFlight = 0;
  /** Those in flight that wait. They must not hold up the `unlock` or the `put` that comes after them. */
  private waiting = 0;
  /** What ends each of those waits, by its id. Nothing keeps a client from using one id twice. */
  private readonly waits = new Map<unknown, Set<AbortController>>();

  constructor(
    private readonly service: Service,
    private readonly frames: Frames,
    principal: Principal | undefined,
    private readonly events: ConversationEvents,
  ) {
    this.limits = service.limits;
    this.subscriptions = new Subscriptions(frames, service);
    if (principal !== undefined) this.open(principal);
  }

  get principal(): Principal | undefined {
    return this.caller?.principal;
  }

  /** Whether nothing more will be said. */
  get isOver(): boolean {
    return this.inFlight === 0 && this.subscriptions.size === 0;
  }

  /** Whether every command that does not wait has its reply. */
  get isAnswered(): boolean {
    return this.inFlight === this.waiting;
  }

  hasRoom(): boolean {
    if (this.isVerifying) return false;
    const busy = this.inFlight - this.waiting;
    const heldBytes = busy === 0 ? 0 : (this.caller?.session.heldBytes ?? 0);
    return busy < this.limits.maxInFlight && this.frames.queuedBytes + heldBytes < this.limits.maxQueueBytes;
  }

  run(command: unknown, isTimed: boolean): void {
    const id = idOf(command);
    const waits = mayWait(command);
    const answer: Respond = (reply) => {
      this.inFlight--;
      if (waits) this.waiting--;
      this.reply(reply, id);
    };
    this.inFlight++;
    if (waits) this.waiting++;
    const respond = isTimed && !waits ? timed(this.service.metrics, answer) : answer;
    try {
      if (traitsOf(command)?.scope !== 'connection') this.execute(command, waits, respond);
      else this[(command as { op: SocketOp }).op](command as object, respond);
    } catch (error) {
      answer({ error: asManymapError(error, this.service.log) });
    }
  }

  /** Runs a command that overtakes although there is no room, and answers whether it did. */
  runEarly(command: unknown): boolean {
    const { maxInFlight, maxQueueBytes, maxReplyBytes } = this.limits;
    if (this.inFlight - this.waiting >= maxInFlight + spareInFlight) return false;
    if (this.frames.queuedBytes >= maxQueueBytes + maxReplyBytes + spareQueueBytes) return false;
    // A command about another must not pass that one, which may still be in line.
    const { target } = command as { target?: unknown };
    if (target !== undefined && !this.waits.has(target)) return false;
    this.run(command, false);
    return true;
  }

  /** Answers a frame that held no commands. */
  refuse(error: ManymapError): void {
    this.reply({ error }, undefined);
  }

  /** Ends what is of no use to a client that has gone. Its writes go on. */
  leave(): void {
    this.subscriptions.clear();
    for (const id of this.waits.keys()) this.abortWaits(id);
  }

  close(): void {
    this.isClosed = true;
    this.leave();
    this.caller?.session.close();
  }

  auth(command: object, respond: Respond): void {
    checkAuth(command);
    const { token } = command as { token: string };
    const { tokens, log } = this.service;
    const refuse = (thrown: unknown): void => {
      const error = asManymapError(thrown, log);
      this.isVerifying = false;
      respond({ error });
      if (error.code === 'overloaded') this.events.turnedAway();
    };
    const take = (principal: Principal): void => {
      try {
        this.accept(principal);
      } catch (error) {
        refuse(error);
        return;
      }
      this.isVerifying = false;
      respond({ result: trueBytes });
    };
    const known = tokens.find(token);
    this.isVerifying = known === undefined;
    if (known === undefined) tokens.verify(token).then(take, refuse);
    else take(known);
  }

  subscribe(command: object, respond: Respond): void {
    const session = this.admit(command);
    this.subscriptions.subscribe(session, (this.principal as Principal).rights, command, respond);
  }

  unsubscribe(command: object, respond: Respond): void {
    this.admit(command, true);
    checkUnsubscribe(command);
    const wasLive = this.subscriptions.unsubscribe((command as { sub: CommandId }).sub);
    respond({ result: wasLive ? trueBytes : falseBytes });
  }

  cancel(command: object, respond: Respond): void {
    this.admit(command, true);
    checkCancel(command);
    respond({ result: this.abortWaits((command as { target: CommandId }).target) ? trueBytes : falseBytes });
  }

  private execute(command: unknown, waits: boolean, respond: Respond): void {
    const session = this.admit(command);
    if (waits) this.executeWaiting(session, command, respond);
    else session.execute(command, respond);
  }

  private executeWaiting(session: Session, command: unknown, respond: Respond): void {
    const { limits, waits } = this;
    if (this.waiting > limits.maxInFlight) {
      throw pastLimit('one more waiting command', 'maxInFlight', limits, 'wait for the others', 'overloaded');
    }
    const id = idOf(command);
    const wait = new AbortController();
    const alike = waits.get(id) ?? new Set();
    waits.set(id, alike.add(wait));
    const answer: Respond = (reply) => {
      alike.delete(wait);
      if (alike.size === 0 && waits.get(id) === alike) waits.delete(id);
      respond(reply);
    };
    session.execute(command, answer, wait.signal);
  }

  /** Answers whether there were any. */
  private abortWaits(id: unknown): boolean {
    const alike = this.waits.get(id);
    this.waits.delete(id);
    for (const wait of alike ?? []) wait.abort();
    return alike !== undefined;
  }

  /** Throws unless the command may run. Whatever the rate, a client may always ask for less. */
  private admit(command: unknown, asksForLess = false): Session {
    if (this.caller === undefined) throw noToken;
    const refusal = admit(command, this.caller.principal, this.service.metrics, this.limits);
    if (refusal !== undefined && !asksForLess) throw refusal;
    return this.caller.session;
  }

  /** A socket stays with one listed token, or with the tokens of one user. */
  private accept(principal: Principal): void {
    const { caller } = this;
    if (this.isClosed || principal === caller?.principal) return;
    if (caller === undefined) {
      this.service.clients.requireRoom(principal);
      this.open(principal);
    } else {
      const [{ rights }, old] = [principal, caller.principal.rights];
      if (!rights.isUser || rights.id !== old.id)
        throw invalid(
          'this socket has a token; only a JWT of the same sub renews it, so open another socket',
        );
      caller.principal = principal;
      if (!isDeepStrictEqual(rights, old)) {
        caller.session.setRights(rights);
        // A renewal is never refused for the rate, but its work counts toward that.
        principal.charge(this.subscriptions.size);
        this.subscriptions.subscribeAgain();
      }
    }
    this.events.authenticated();
  }

  private open(principal: Principal): void {
    this.caller = { principal, session: this.service.backend.openSession(principal.rights) };
  }

  private reply(reply: Reply, id: CommandId | undefined): void {
    if (reply.error !== undefined) this.service.metrics.noteError(reply.error.code);
    this.frames.addReply(reply, id);
    this.events.replied();
  }
}
