import { setTimeout as sleep } from 'node:timers/promises';
import { performance } from '../protocol/real-time.js';

/** Polls until the condition holds or the time is up. */
export async function waitUntil(condition: () => boolean, withinMs: number): Promise<void> {
  const deadline = performance.now() + withinMs;
  while (!condition() && performance.now() < deadline) await sleep(10);
}
