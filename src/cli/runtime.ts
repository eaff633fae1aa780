// Fits Node to a server. It is for a process of our own: an application that embeds the server keeps its settings.
import { readdirSync } from 'node:fs';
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
    const threads = readdirSync('/proc/self/task').map(Number);
    // The main thread is the oldest. The newest are libuv's, which flush the journal and must not wait.
    const helpers = threads
      .sort((left, right) => left - right)
      .slice(1, -(Number(process.env.UV_THREADPOOL_SIZE) || 4));
    const priority = Math.min(getPriority() + 10, constants.priority.PRIORITY_LOW);
    if (threads[0] === process.pid) for (const thread of helpers) setPriority(thread, priority);
  } catch {
    // A sandbox may refuse, which costs only those waits.
  }
}
