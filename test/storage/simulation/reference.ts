import type { Session } from '../../../src/engine/backend.js';
import type { Clock } from '../../../src/engine/clock.js';
import { Engine } from '../../../src/engine/engine.js';
import { Resources } from '../../../src/engine/resources.js';
import { defaultLimits, type Limits } from '../../../src/protocol/limits.js';
import { encodeReply } from '../../../src/protocol/reply.js';
import { fullRights } from '../../../src/protocol/rights.js';
import type { Store } from '../../../src/storage/store.js';
import { SimulatedClock } from './simulated-clock.js';
import type { Command } from './workload.js';

export function newEngine(clock: Clock, store?: Store, limits: Partial<Limits> = {}) {
  const ignore = () => {};
  const resources = new Resources({
    limits: { ...defaultLimits, idempotencyMs: 5000, ...limits },
    maxMemoryBytes: 2 ** 30,
    version: 'test',
    log: { info: ignore, warn: ignore, error: ignore },
    clock,
  });
  const engine = new Engine({ resources, store });
  return { engine, resources, session: engine.openSession(fullRights) };
}

/** Gives the reply as text, less the one figure that depends on how a structure was built. */
export function send(session: Session, command: Command, respond: (reply: string) => void) {
  session.execute(JSON.parse(JSON.stringify(command)), (reply) =>
    respond(
      Buffer.from(encodeReply(reply))
        .toString()
        .replace(/"bytes":\d+,/, ''),
    ),
  );
}

interface ParsedReply {
  result?: unknown;
  revision?: number;
  revisions?: Record<string, number>;
}

/** Each `name@revision` that a reply shows. */
function revisionsIn(command: Command, { result, revision, revisions }: ParsedReply): string[] {
  if (command.op === 'pipeline' && Array.isArray(result)) {
    return result.flatMap((reply, index) => revisionsIn((command.commands as Command[])[index], reply));
  }
  if (revisions !== undefined) return Object.entries(revisions).map((shown) => shown.join('@'));
  const into = (command.collect as { into?: Command } | undefined)?.into;
  return revision === undefined ? [] : [`${into?.name ?? command.to ?? command.name}@${revision}`];
}

/** An engine that has no store and never crashes. It says what the real one should answer. */
export class Reference {
  private readonly clock = new SimulatedClock();
  private readonly instance = newEngine(this.clock);
  private readonly started = this.clock.finish(this.instance.engine.start());
  private count = 0;
  /** For each `name@revision`, how many commands it took to get there. */
  private readonly reached = new Map<string, number>();

  /** `restsOn` is the number of commands, from the first on, whose commits the reply reveals. */
  async run(command: Command, atMs: number) {
    const reply = await this.ask(command, atMs);
    this.count++;
    let restsOn = 0;
    for (const shown of revisionsIn(command, JSON.parse(reply))) {
      if (!this.reached.has(shown)) this.reached.set(shown, this.count);
      restsOn = Math.max(restsOn, this.reached.get(shown) ?? 0);
    }
    return { reply, restsOn };
  }

  async ask(command: Command, atMs: number) {
    await this.started;
    this.clock.jump(atMs - this.clock.nowMs());
    let reply: string | undefined;
    send(this.instance.session, command, (text) => {
      reply = text;
    });
    while (reply === undefined) await this.clock.step();
    return reply;
  }
}
