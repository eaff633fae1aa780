import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocket } from 'ws';
import { post, until } from '../support/nodes.js';
import type { History, Watch } from './history.js';

const key = 'k';
const counter = { name: 'counter', row: 'r', column: 'c' };
const mostOpenReads = 40;

/** Writers, readers, lock holders and subscribers on every node, all recording what they see. */
export class Workload {
  readonly history: History = { writes: [], reads: [], holds: [], watches: [], logs: {}, counter: 0 };
  /** Replies with `unavailable`, and subscriptions that a node ended, by the node's URL. */
  readonly refusals: string[] = [];
  private readonly urls: string[];
  private readonly logs: string[];
  private readonly workers: Promise<void>[] = [];
  private readonly sockets = new Set<WebSocket>();
  private readonly aborter = new AbortController();
  private readonly surprises: string[] = [];
  private phase: 'running' | 'finishing' | 'over' = 'running';
  private turn = 0;

  constructor(urls: string[], logs: string[]) {
    this.urls = urls;
    this.logs = logs;
  }

  async start() {
    for (const name of this.logs) await this.retried({ op: 'create', name, kind: 'ListMultimap' });
    await this.retried({ op: 'create', name: counter.name, kind: 'Table' });
    for (const log of this.logs) this.repeat(() => this.keyedWrite(log));
    for (const url of this.urls) {
      this.repeat(() => this.unkeyedWrite(url));
      this.repeat(() => this.countUnderLock());
      this.workers.push(this.readAllTheTime(url));
      for (const log of this.logs) this.watch(url, log);
    }
    await this.progress();
  }

  /** Waits until every log has taken writes that began after this call, and the lock has changed hands. */
  async progress() {
    const sinceMs = performance.now();
    const isNew = ({ startMs, endMs }) => startMs > sinceMs && endMs !== undefined;
    await until('every log and the lock have moved on', () => {
      if (this.surprises.length > 0) throw new Error(this.surprises.join('\n'));
      const writes = this.history.writes.filter(isNew);
      const moved = (log) => writes.filter((write) => write.log === log).length >= 5;
      return this.logs.every(moved) && this.history.holds.filter(isNew).length >= 2;
    });
  }

  /** Lets what is under way end, takes fresh reads, and gives the subscribers time to catch up. */
  async finish() {
    const { history } = this;
    this.phase = 'finishing';
    await Promise.all(this.workers);
    if (this.surprises.length > 0) throw new Error(this.surprises.join('\n'));
    for (const name of this.logs) history.logs[name] = await this.retried({ op: 'get', name, key });
    history.counter = await this.retried({ op: 'get', ...counter });
    const caughtUp = ({ log, copy }) => copy.length >= history.logs[log].length;
    // The checker reports those that never do.
    await until('the subscribers catch up', () => history.watches.every(caughtUp), 20_000).catch(() => {});
    return history;
  }

  stop() {
    this.phase = 'over';
    this.aborter.abort();
    for (const socket of this.sockets) socket.terminate();
  }

  private repeat(step: () => Promise<void>) {
    const work = async () => {
      for (; this.phase === 'running'; await sleep(15)) await step();
    };
    this.workers.push(work().catch((error) => void this.surprises.push(error.message)));
  }

  /** The reply, or undefined if the outcome is unknown. */
  private async attempt(url: string, command: object, timeoutMs = 40_000) {
    const reply = await post(url, command, { signal: AbortSignal.timeout(timeoutMs) }).catch(() => undefined);
    if (reply?.error?.code !== 'unavailable') return reply;
    this.refusals.push(url);
    return undefined;
  }

  /** Goes round the nodes with one command until one of them answers. */
  async retried(command, timeoutMs = 1500) {
    for (; ; await sleep(20, undefined, { signal: this.aborter.signal })) {
      const reply = await this.attempt(this.urls[this.turn++ % this.urls.length], command, timeoutMs);
      if (reply === undefined || (command.op === 'lock' && reply.error?.code === 'locked')) continue;
      if (reply.error) throw new Error(`${JSON.stringify(command)} got ${JSON.stringify(reply.error)}`);
      return reply.result;
    }
  }

  private startWrite(log: string) {
    const write = {
      log,
      value: `v${this.history.writes.length}`,
      startMs: performance.now(),
      endMs: undefined,
    };
    this.history.writes.push(write);
    return { write, command: { op: 'put', name: log, key, value: write.value } };
  }

  private async keyedWrite(log: string) {
    const { write, command } = this.startWrite(log);
    await this.retried({ ...command, idempotencyKey: write.value });
    write.endMs = performance.now();
  }

  private async unkeyedWrite(url: string) {
    const { write, command } = this.startWrite(this.logs[this.turn++ % this.logs.length]);
    const reply = await this.attempt(url, command);
    if (reply?.error) throw new Error(reply.error.message);
    if (reply !== undefined) write.endMs = performance.now();
  }

  private async read(url: string, log: string) {
    const startMs = performance.now();
    const { result, error } = (await this.attempt(url, { op: 'count', name: log, key })) ?? {};
    if (result !== undefined)
      this.history.reads.push({ log, length: result, startMs, endMs: performance.now() });
    else if (error) this.surprises.push(error.message);
  }

  /** It does not wait for replies, so reads keep arriving at a node that is in trouble. */
  private async readAllTheTime(url: string) {
    const open = new Set();
    for (let count = 0; this.phase === 'running'; await sleep(20 + open.size)) {
      if (open.size >= mostOpenReads) continue;
      const log = this.logs[count++ % this.logs.length];
      const read = this.read(url, log).then(() => open.delete(read));
      open.add(read);
    }
    await Promise.all(open);
  }

  /** The lease outlasts the run, so only a fault can end a hold early. */
  private async countUnderLock() {
    const keyed = (command) => this.retried({ ...command, idempotencyKey: randomUUID() });
    const { name } = counter;
    const { token: lockToken } = await keyed({ op: 'lock', name, leaseMs: 600_000, waitMs: 300 });
    const startMs = performance.now();
    const counted = (await this.retried({ op: 'get', ...counter })) ?? 0;
    await keyed({ op: 'put', ...counter, value: counted + 1, lockToken });
    this.history.holds.push({ token: lockToken, counted, startMs, endMs: performance.now() });
    await keyed({ op: 'unlock', name, lockToken });
  }

  /** Stays with one node, and resumes whenever the socket or the subscription ends. */
  private watch(url: string, log: string) {
    const watch: Watch = { log, steps: [], copy: [] };
    this.history.watches.push(watch);
    let since: { history: string; revision: number } | undefined;
    let arriving = [];

    const receive = (socket, message) => {
      if (message.error || message.type === 'end') {
        this.refusals.push(url);
        socket.close();
        return;
      }
      if (message.type === 'snapshot') {
        arriving = message.first ? message.items : arriving.concat(message.items);
        if (!message.last) return;
        watch.copy = arriving;
      } else if (message.type === 'change') {
        for (const change of message.changes)
          watch.copy.splice(change.index ?? watch.copy.length, 0, change.item);
      } else if (message.type !== 'progress') {
        return;
      }
      since = { history: message.history ?? since.history, revision: message.revision };
      watch.steps.push({ length: watch.copy.length, last: watch.copy.at(-1) });
    };
    const connect = () => {
      if (this.phase === 'over') return;
      const socket = new WebSocket(`${url}/v1/ws`);
      this.sockets.add(socket);
      socket.on('error', () => {});
      socket.on('open', () => {
        socket.send(JSON.stringify({ id: 1, op: 'subscribe', name: log, view: { op: 'get', key }, since }));
      });
      socket.on('message', (frame) => {
        for (const message of [JSON.parse(String(frame))].flat()) receive(socket, message);
      });
      socket.on('close', () => {
        this.sockets.delete(socket);
        setTimeout(connect, 200);
      });
    };
    connect();
  }
}
