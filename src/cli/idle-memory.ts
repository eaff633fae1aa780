// After a burst of work V8 keeps a young generation of 32 MB, which is as much as a million entries take. It shrinks
// that only at a collection, and only if little was allocated between the last ten. An idle server has no collections.
import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { getHeapSpaceStatistics, getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const checkEveryMs = 200;
const quietUtilization = 0.05;
const smallYoungBytes = 6 * 2 ** 20;
const collectEveryMs = 40;
const mostCollections = 25;
/** A steady trickle of commands may allocate too much, so the checks grow rarer while attempts fail. */
const longestWaitMs = 30_000;
/** A full collection stops the process, for about 10 ms at this size. */
const smallHeapBytes = 32 * 2 ** 20;

type CollectGarbage = (options?: { type: 'minor' }) => void;

/** Gives memory back to the system whenever the server has gone quiet. It keeps no process alive. */
export async function releaseMemoryWhenIdle(): Promise<void> {
  let collect: CollectGarbage | undefined;
  for (let waitMs = checkEveryMs; ; ) {
    const since = performance.eventLoopUtilization();
    await rest(waitMs);
    if (performance.eventLoopUtilization(since).utilization > quietUtilization || isYoungSmall()) continue;
    collect ??= collector();
    if (collect === undefined) return;
    for (let count = 0; count < mostCollections && !isYoungSmall(); count++) {
      collect({ type: 'minor' });
      await rest(collectEveryMs);
    }
    waitMs = isYoungSmall() ? checkEveryMs : Math.min(waitMs * 2, longestWaitMs);
    if (isYoungSmall() && getHeapStatistics().used_heap_size < smallHeapBytes) collect();
  }
}

const rest = (ms: number): Promise<void> => sleep(ms, undefined, { ref: false });

function isYoungSmall(): boolean {
  const young = getHeapSpaceStatistics().find((space) => space.space_name === 'new_space');
  return (young?.physical_space_size ?? 0) < smallYoungBytes;
}

/** The flag gives `gc` to contexts that are made while it is set, and so not to ours. */
function collector(): CollectGarbage | undefined {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('globalThis.gc');
  setFlagsFromString('--no-expose-gc');
  return collect;
}
