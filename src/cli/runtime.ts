// Fits Node to a server. It is for a process of our own: an application that embeds the server keeps its settings.
import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism, constants, getPriority, setPriority } from 'node:os';
import { setFlagsFromString } from 'node:v8';

/** While the data loads, only the total time counts. */
export function tuneForRecovery(): void {
  letHeapGrow(300);
}

/** From then on, waits and resident memory count too. */
export function tuneForServing(): void {
  letHeapGrow(120);
  lowerHelperPriority();
}

/**
 * New pages count as growth of the heap, which would otherwise be collected for every 10 MB of data. This
 * flag is only a number that V8 reads after each collection; those that change how it collects are unsafe to set now.
 */
function letHeapGrow(percent: number): void {
  const given = [...process.execArgv, process.env.NODE_OPTIONS].join(' ').replaceAll('_', '-');
  if (!given.includes('heap-growing-percent')) setFlagsFromString(`--heap-growing-percent=${percent}`);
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
