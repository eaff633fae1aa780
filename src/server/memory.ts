import { totalmem } from 'node:os';
import type { ServerSettings } from './settings.js';

export interface MemoryShares {
  readonly dataBytes: number;
  readonly bufferBytes: number;
}

/** By default data gets half of the memory and connections a quarter. The rest is for Node and work in hand. */
export function memoryShares(
  { maxMemory, limits }: ServerSettings,
  containerBytes = process.constrainedMemory(),
  machineBytes = totalmem(),
): MemoryShares {
  const allBytes = Math.min(containerBytes || machineBytes, machineBytes);
  return {
    dataBytes: maxMemory ?? Math.floor(allBytes / 2),
    bufferBytes: limits.maxBufferedBytes || Math.floor(allBytes / 4),
  };
}
