/**
 * What clients saw during a run, and the checks on it. Each log is a list to which every write appends a
 * value of its own, so the list at the end fixes the one order in which the writes took effect. Times are
 * from one process's steady clock.
 */

/** `endMs` is absent when the outcome is unknown. */
export type Write = { log: string; value: string; startMs: number; endMs?: number };
export type Read = { log: string; length: number; startMs: number; endMs: number };
/** From the grant until the first attempt to unlock. `counted` is the counter that the holder found. */
export type Hold = { token: number; counted: number; startMs: number; endMs: number };
/** A subscriber's whole copy after each message, as its length and its last value, and then its final copy. */
export type Watch = { log: string; steps: { length: number; last?: string }[]; copy: string[] };

export interface History {
  writes: Write[];
  reads: Read[];
  holds: Hold[];
  watches: Watch[];
  /** Fresh reads, after everything has stopped. */
  logs: Record<string, string[]>;
  counter: number;
}

/** Every broken promise, in words. */
export function violations(history: History) {
  return [
    ...Object.keys(history.logs).flatMap((log) => [
      ...lostOrDoubled(history, log),
      ...outOfOrder(history, log),
    ]),
    ...twoHolders(history),
    ...history.watches.flatMap((watch) => [...wrongCopies(watch, history.logs[watch.log])]),
  ];
}

function* lostOrDoubled({ writes, logs }: History, log: string) {
  const sent = new Map(writes.filter((write) => write.log === log).map((write) => [write.value, write]));
  const seen = new Set();
  for (const value of logs[log]) {
    if (seen.has(value)) yield `doubled: ${value} in ${log}`;
    if (!sent.has(value)) yield `invented: ${value} in ${log}`;
    seen.add(value);
  }
  for (const { value, endMs } of sent.values()) {
    if (endMs !== undefined && !seen.has(value)) yield `lost: ${value} from ${log}`;
  }
}

/** Whatever starts after something else has ended must not come before it in the log. */
function* outOfOrder({ writes, reads, logs }: History, log: string) {
  const lengthAfter = new Map(logs[log].map((value, at) => [value, at + 1]));
  const operations = [
    ...writes
      .filter((write) => write.log === log && lengthAfter.has(write.value))
      .map((write) => ({ ...write, length: lengthAfter.get(write.value), grows: 1 })),
    ...reads.filter((read) => read.log === log).map((read) => ({ ...read, grows: 0 })),
  ];
  const byEnd = operations.filter(({ endMs }) => endMs !== undefined).sort((a, b) => a.endMs - b.endMs);
  let ended = 0;
  let known = 0;
  for (const { startMs, length, grows } of operations.sort((a, b) => a.startMs - b.startMs)) {
    for (; byEnd[ended]?.endMs < startMs; ended++) known = Math.max(known, byEnd[ended].length);
    if (length > logs[log].length) yield `dirty read: ${log} had ${length} values, and ends with fewer`;
    if (length - grows < known) {
      yield `${grows ? 'reordered write' : 'stale read'}: ${log} at length ${length}, after ${known} was seen`;
    }
  }
}

function* twoHolders({ holds, counter }: History) {
  const inTurn = holds.toSorted((a, b) => a.startMs - b.startMs);
  for (const [turn, hold] of inTurn.entries()) {
    const before = inTurn[turn - 1];
    if (before?.endMs > hold.startMs) yield `two holders: tokens ${before.token} and ${hold.token}`;
    if (before?.token >= hold.token) yield `token did not rise: ${before.token}, then ${hold.token}`;
    if (hold.counted !== turn) yield `lost update: holder ${turn} found ${hold.counted}`;
  }
  if (counter !== holds.length) yield `lost update: ${holds.length} holders counted to ${counter}`;
}

function* wrongCopies({ log, steps, copy }: Watch, final: string[]) {
  for (const [at, { length, last }] of steps.entries()) {
    if (last !== final[length - 1]) yield `wrong copy: ${log} had ${last} at place ${length}`;
    if (length < steps[at - 1]?.length) yield `copy went back: ${log} to length ${length}`;
  }
  if (copy.join() !== final.join()) yield `wrong copy: ${log} differs from a fresh read`;
}
