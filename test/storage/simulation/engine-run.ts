import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { fullRights } from '../../../src/protocol/rights.js';
import { DamageError } from '../../../src/storage/disk/errors.js';
import { newEngine, Reference, send } from './reference.js';
import { type Command, fullRead, structureNames, Workload } from './workload.js';
import type { World } from './world.js';

interface Sent {
  readonly command: Command;
  readonly atMs: number;
}

const bookmarkRead: Command = { op: 'get', name: 'bookmark', row: 'last', column: 'sent' };
/** Makes every structure drop what has expired. */
const touchAll: Command[] = structureNames.map((name) => ({ op: 'size', name }));

/**
 * Drives a real engine through several lives, beside a reference that runs the same commands.
 *
 * Every reply must equal the reference's. After a crash or a failed append, everything that can be read
 * must equal what the reference holds after some first part of the commands: no shorter than what was
 * acknowledged or shown, and without anything refused for lack of space. A numbered write to `bookmark`
 * follows each command, and says where to look for that part.
 */
export class EngineRun {
  private readonly world: World;
  private readonly workload: Workload;
  private history: Sent[] = [];
  private reference = new Reference();
  /** How much of the history a kill must leave, how much a power cut must, and the most that may be left. */
  private acknowledged = 0;
  private durable = 0;
  private most = Number.POSITIVE_INFINITY;
  private bookmarks = 0;
  private unanswered = 0;
  private storeFailed = false;
  private mismatch: Error | undefined;

  constructor(world: World) {
    this.world = world;
    this.workload = new Workload(world.random);
  }

  async liveAndCrash() {
    const { world } = this;
    world.calm();
    if (world.random.oneIn(4)) world.stirUpTrouble();
    const server = await this.start();
    if (server === undefined) world.count('crashes in recovery');
    else await this.serve(server);
    if (this.mismatch !== undefined) throw this.mismatch;
    if (world.crash()) this.acknowledged = this.durable;
  }

  private async start() {
    const { world } = this;
    const opened = await world.finish(world.openStore());
    assert(opened !== 'killed' && 'value' in opened);
    const server = newEngine(world.clock, opened.value, {
      maxJournalBytes: world.random.pick([500, 4000, 1e9]),
    });
    const started = await world.finish(server.engine.start());
    if (started === 'killed') return undefined;
    if ('value' in started) return server;
    if (started.error instanceof DamageError || !/EIO/.test(started.error.message)) throw started.error;
    return undefined;
  }

  private async serve(server: Server) {
    const { world } = this;
    const { random } = world;
    this.unanswered = 0;
    if (!(await this.settle(server))) return;
    if (this.acknowledged === 0) await this.issue(server, this.workload.setUp());
    world.stirUpTrouble();
    for (let steps = random.below(60); steps > 0 && world.disk.isAlive; steps--) {
      if (this.storeFailed || server.engine.fault !== undefined) {
        world.count('failed appends');
        if (!(await this.settle(server))) return;
      } else if (random.oneIn(20)) this.snapshot(server);
      else if (random.oneIn(10)) await this.passTime(server);
      else await this.issue(server, [this.workload.next()]);
      await world.run(random.below(6));
    }
    if (world.disk.isAlive && random.oneIn(6)) await this.stop(server);
  }

  /** Sends the commands and a bookmark in one turn. */
  private async issue({ session }: Server, commands: readonly Command[]) {
    const bookmark = [
      { op: 'create', name: 'bookmark', kind: 'Table' },
      { ...bookmarkRead, op: 'put', value: ++this.bookmarks },
    ];
    const atMs = this.world.clock.nowMs();
    for (const command of [...commands, ...bookmark]) {
      const place = this.history.push({ command, atMs }) - 1;
      const expected = await this.reference.run(command, atMs);
      this.workload.observe(command, expected.reply);
      this.unanswered++;
      this.world.count('commands');
      send(session, command, (reply) => this.receive(place, reply, expected));
    }
  }

  private receive(place: number, reply: string, expected: { reply: string; restsOn: number }) {
    if (!this.world.disk.isAlive) return;
    this.unanswered--;
    if (/"code":"(unavailable|out_of_space)"/.test(reply)) {
      this.storeFailed = true;
      const isBookmark = this.history[place].command.row === bookmarkRead.row;
      if (isBookmark && reply.includes('out_of_space')) this.most = Math.min(this.most, place);
    } else if (reply === expected.reply) {
      this.acknowledged = Math.max(this.acknowledged, expected.restsOn);
      if (this.world.fsync === 'always') this.durable = Math.max(this.durable, expected.restsOn);
    } else if (!this.storeFailed) {
      const command = JSON.stringify(this.history[place].command);
      this.mismatch ??= new Error(`${command} gave ${reply}, not ${expected.reply}`.slice(0, 2000));
    }
  }

  private async passTime(server: Server) {
    if (!(await this.world.runUntil(() => this.unanswered === 0)) || this.storeFailed) return;
    this.world.clock.jump(this.world.random.below(1500));
    await this.issue(server, touchAll);
  }

  private snapshot({ engine }: Server) {
    const { acknowledged } = this;
    send(engine.openSession(fullRights), { op: 'snapshot' }, (reply) => {
      if (!this.world.disk.isAlive || reply.includes('error')) return;
      this.durable = Math.max(this.durable, acknowledged);
      this.world.count('snapshots on command');
    });
  }

  private async stop({ engine }: Server) {
    const closed = await this.world.finish(engine.close(this.world.random.pick([0, 20, 4000])));
    if (closed === 'killed' || 'error' in closed) return;
    this.durable = this.acknowledged;
    this.world.count('clean stops');
  }

  /** Checks what the engine holds, waits until it takes writes, and goes on from there. False if killed. */
  private async settle(server: Server) {
    const { world } = this;
    if (!(await world.runUntil(() => this.unanswered === 0))) return false;
    for (;;) {
      const isReadOnly = server.engine.fault !== undefined;
      const shown = await this.readAll(server);
      if (shown === undefined) return false;
      const wasRefused = shown.some((reply) => /"code":"(unavailable|out_of_space)"/.test(reply));
      if (!wasRefused) {
        const found = await this.explain(shown, isReadOnly || server.engine.fault !== undefined);
        if (!isReadOnly && server.engine.fault === undefined) return this.continueFrom(found);
        world.count('checks while writes were refused');
      }
      if (world.random.oneIn(4)) return false;
      world.calm();
      if (!(await world.runUntil(() => server.engine.fault === undefined))) return false;
    }
  }

  private async readAll({ session }: Server) {
    const replies = [bookmarkRead, ...fullRead].map(
      (command) => new Promise<string>((resolve) => send(session, command, resolve)),
    );
    const outcome = await this.world.finish(Promise.all(replies));
    return outcome !== 'killed' && 'value' in outcome ? outcome.value : undefined;
  }

  /** Finds the first part of the history that gives what is shown. Nothing expires while writes are refused. */
  private async explain(shown: readonly string[], mayBeOverdue: boolean) {
    const { history } = this;
    const isBookmark = ({ command }: Sent) => command.op === 'put' && command.name === 'bookmark';
    const bookmark = JSON.parse(shown[0]).result;
    const first = 1 + history.findIndex((sent) => isBookmark(sent) && sent.command.value === bookmark);
    const next = history.findIndex((sent, place) => place >= first && isBookmark(sent));
    const last = Math.min(next < 0 ? history.length : next, this.most);
    assert(first <= this.most, 'a write that was refused for lack of space is there');
    assert(last >= this.acknowledged, 'a commit that was acknowledged, or shown to a read, is lost');

    let closest: string[] | undefined;
    for (let length = Math.max(first, this.acknowledged); length <= last; length++) {
      const reference = new Reference();
      for (const { command, atMs } of history.slice(0, length)) await reference.run(command, atMs);
      const thenMs = history[length - 1]?.atMs ?? this.world.clock.nowMs();
      for (const atMs of [...(mayBeOverdue ? [thenMs] : []), this.world.clock.nowMs()]) {
        for (const command of touchAll) await reference.run(command, atMs);
        const expected: string[] = [];
        for (const command of [bookmarkRead, ...fullRead]) expected.push(await reference.ask(command, atMs));
        // Leases end by the clock, whether or not anything can be written.
        const comparable = (replies: readonly string[]) =>
          replies.map((reply) =>
            atMs < this.world.clock.nowMs() ? reply.replace(/"locked":\w+/, '') : reply,
          );
        if (isDeepStrictEqual(comparable(shown), comparable(expected))) return { length, reference };
        closest ??= expected;
      }
    }
    const at = shown.findIndex((reply, index) => reply !== closest?.[index]);
    assert.fail(
      `no first part of the commands explains ${shown[at]}; expected ${closest?.[at]}`.slice(0, 2000),
    );
  }

  private continueFrom({ length, reference }: { length: number; reference: Reference }) {
    const atMs = this.world.clock.nowMs();
    this.history = this.history.slice(0, length).concat(touchAll.map((command) => ({ command, atMs })));
    this.reference = reference;
    this.acknowledged = length;
    this.most = Number.POSITIVE_INFINITY;
    this.storeFailed = false;
    return true;
  }
}

type Server = ReturnType<typeof newEngine>;
