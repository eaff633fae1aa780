import { Hasher } from '../../src/core/hash.js';
import { Engine } from '../../src/engine/engine.js';
import { Resources } from '../../src/engine/resources.js';
import { parseJson, stringifyJson } from '../../src/protocol/json.js';
import { defaultLimits } from '../../src/protocol/limits.js';
import { encodeReply } from '../../src/protocol/reply.js';
import { fullRights } from '../../src/protocol/rights.js';

/** A clock whose timers fire only when a test moves it. Deferred work still runs on the real event loop. */
export function manualClock(startMs = 1_800_000_000_000) {
  let nowMs = startMs;
  const timers = new Set<{ atMs: number; callback: () => void }>();
  return {
    nowMs: () => nowMs,
    elapsedMs: () => nowMs - startMs,
    defer: (callback) => void setImmediate(callback),
    setTimer(delayMs, callback) {
      const timer = { atMs: nowMs + Math.max(delayMs, 0), callback };
      timers.add(timer);
      return () => void timers.delete(timer);
    },
    /** Moves the time without firing timers, as when the event loop is late. */
    skip(ms) {
      nowMs += ms;
    },
    advance(ms) {
      const endMs = nowMs + ms;
      for (;;) {
        const [next] = [...timers].filter(({ atMs }) => atMs <= endMs).sort((a, b) => a.atMs - b.atMs);
        if (next === undefined) break;
        timers.delete(next);
        nowMs = Math.max(nowMs, next.atMs);
        next.callback();
      }
      nowMs = endMs;
    },
  };
}

export const nextTurn = () => new Promise((resolve) => setImmediate(resolve));

export async function until(condition) {
  for (let turns = 0; !(await condition()); turns++) {
    if (turns > 200_000) throw new Error(`never came true: ${condition}`);
    await nextTurn();
  }
}

/** Commands and replies pass through JSON, as they do on a socket. */
function clientOf(session) {
  const decode = (reply) => parseJson(encodeReply(reply).toString());
  const encode = (command) => parseJson(typeof command === 'string' ? command : stringifyJson(command));
  const send = (command) =>
    new Promise((resolve) => session.execute(encode(command), (reply) => resolve(decode(reply))));
  return {
    session,
    send,
    /** The result of a command that must succeed. */
    async run(command) {
      const { result, error } = await send(command);
      if (error)
        throw new Error(`${stringifyJson(command).slice(0, 300)} failed: ${error.code}: ${error.message}`);
      return result;
    },
    code: async (command) => (await send(command)).error?.code,
    /** Subscribes through a sink that gathers messages, and that a test can stall. */
    async subscribe(name, view, fields = {}, onMessage = (_message) => {}) {
      let drained = [];
      const sink = {
        messages: [],
        stalled: false,
        queuedBytes: 0,
        send({ json }) {
          const message = parseJson(Buffer.from(json).toString());
          if (sink.stalled) sink.queuedBytes += json.length;
          sink.messages.push(message);
          onMessage(message);
        },
        whenDrained: (callback) => void drained.push(callback),
        drain() {
          Object.assign(sink, { stalled: false, queuedBytes: 0 });
          const callbacks = drained;
          drained = [];
          for (const callback of callbacks) callback();
        },
      };
      const command = encode({ op: 'subscribe', id: 1, name, view, ...fields });
      const reply = await new Promise((resolve) => {
        sink.leave = session.subscribe(command, sink, resolve);
      });
      return Object.assign(sink, { reply: decode(reply) });
    },
  };
}

/** A started engine, with a client that has full rights. Anything that it logs as an error lands in `faults`. */
export async function startEngine(
  { store, limits, maxMemoryBytes = Infinity, clock = manualClock(), hashMask, strictGroups } = {},
  makeStandby = undefined,
) {
  const faults = [];
  const log = { info() {}, warn() {}, error: (details, message) => faults.push([message, details]) };
  const hasher = new Hasher(undefined, hashMask);
  const resources = new Resources({
    limits: { ...defaultLimits, ...limits },
    maxMemoryBytes,
    version: 'test',
    log,
    clock,
    hasher,
  });
  const engine = makeStandby?.(resources) ?? new Engine({ resources, store, strictGroups });
  if (makeStandby === undefined) await engine.start();
  const connect = (rights = fullRights) => clientOf(engine.openSession(rights));
  return { engine, resources, clock, faults, connect, ...connect() };
}

export const numbers = (count) => Array.from({ length: count }, (_, at) => at);

/** An engine with these structures, each given by its kind or by its kind and options. */
export async function withStructures(definitions, settings) {
  const db = await startEngine(settings);
  for (const [name, definition] of Object.entries(definitions)) {
    await db.run({
      op: 'create',
      name,
      ...(typeof definition === 'string' ? { kind: definition } : definition),
    });
  }
  return db;
}
