import { availableParallelism } from 'node:os';
import { setFlagsFromString } from 'node:v8';

/** V8 marks on this many threads beside the main one, however few cores there are. */
const markingThreads = 4;

/**
 * Fits the garbage collector to a small heap beside much data. It is for a process of our own, so an
 * application that embeds the server keeps its settings. V8 reads both flags afresh for each collection.
 */
export function tuneCollector(): void {
  const given = [...process.execArgv, process.env.NODE_OPTIONS].join(' ').replaceAll('_', '-');
  // New pages count as growth of the heap, which would otherwise be collected for every 10 MB of data.
  if (!given.includes('heap-growing-percent')) setFlagsFromString('--heap-growing-percent=300');
  // On few cores those threads keep commands waiting for 50 ms, where marking between commands takes 5.
  if (!given.includes('concurrent-marking') && availableParallelism() < markingThreads) {
    setFlagsFromString('--no-concurrent-marking');
  }
}
