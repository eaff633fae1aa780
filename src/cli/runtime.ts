// Fits Node to a server. It is for a process of our own: an application that embeds the server keeps its settings.
import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism, constants, getPriority, setPriority } from 'node:os';
import { setFlagsFromString } from 'node:v8';
import { releaseMemoryWhenIdle } from './idle-memory.js';

/** Those of Node's modules that a server loads. Once a flag has changed, Node no longer uses their cached bytecode. */
const builtins =
  'assert child_process cluster crypto dns fs/promises https stream/consumers worker_threads zlib';
const givenFlags = [...process.execArgv, process.env.NODE_OPTIONS].join(' ').replaceAll('_', '-');

/**
 * While the code loads, nothing is worth optimising, and all that survives a collection is there to stay. Left alone,
 * V8 would start its compilers and enlarge its young generation, which cost an idle server 8 MB.
 */
export function tuneForLoading(): void {
  for (const name of builtins.split(' ')) process.getBuiltinModule(name);
  letCompilersRun(false);
  setFlag('semi-space-growth-factor', 1);
}

/** While the data loads, only the total time counts. */
export function tuneForRecovery(): void {
  letCompilersRun(true);
  setFlag('semi-space-growth-factor', 2);
  letHeapGrow(300);
}

/** From then on, waits and resident memory count too. */
export function tuneForServing(): void {
  letHeapGrow(120);
  lowerHelperPriority();
  void releaseMemoryWhenIdle();
}

function letCompilersRun(mayRun: boolean): void {
  if (/--(jitless|lite-mode|no-?opt)\b/.test(givenFlags)) return;
  setFlag('sparkplug', mayRun);
  setFlag('turbofan', mayRun);
}

/** New pages count as growth of the heap, which would otherwise be collected for every 10 MB of data. */
function letHeapGrow(percent: number): void {
  setFlag('heap-growing-percent', percent);
}

/**
 * Leaves a flag alone if the user gave it. Set only flags that V8 reads afresh for each decision, since those that
 * change how it collects or compiles are unsafe to set once it runs.
 */
function setFlag(name: string, value: number | boolean): void {
  if (givenFlags.includes(name)) return;
  setFlagsFromString(typeof value === 'number' ? `--${name}=${value}` : `--${value ? '' : 'no-'}${name}`);
}

/** V8 compiles and collects on four more threads, which on a single core keep commands waiting for 60 ms at a time. */
function lowerHelperPriority(): void {
  if (process.platform !== 'linux' || availableParallelism() > 1) return;
  try {
    const priority = Math.min(getPriority() + 10, constants.priority.PRIORITY_LOW);
    for (const thread of helperThreads()) setPriority(thread, priority);
  } catch {
    // A sandbox may refuse, which costs only those waits.
  }
}

/**
 * Node starts V8's threads with SIGUSR1 blocked, and unblocks it in the main thread before any script runs. A thread
 * inherits its blocked signals, so none that a script starts looks like them: not libuv's, which flush the journal
 * and must not wait, and no worker. Should Node ever stop doing so, this finds no thread, and not a wrong one.
 */
function helperThreads(): number[] {
  const debugSignal = 1n << BigInt(constants.signals.SIGUSR1 - 1);
  const own = blockedSignalsOf(process.pid);
  if ((own & debugSignal) !== 0n) return [];
  const threads = readdirSync('/proc/self/task').map(Number);
  return threads.filter((thread) => blockedSignalsOf(thread) === (own | debugSignal));
}

/** It throws if `/proc` belongs to another namespace, where these ids would name other threads. */
function blockedSignalsOf(thread: number): bigint {
  const status = readFileSync(`/proc/self/task/${thread}/status`, 'latin1');
  return BigInt(`0x${/^SigBlk:\s*(\w+)/m.exec(status)?.[1]}`);
}
