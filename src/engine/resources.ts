import type { Limits } from '../protocol/limits.js';
import type { Clock } from './clock.js';

/** The part of pino that the engine uses. */
export interface Log {
  info(details: object, message: string): void;
  warn(details: object, message: string): void;
  error(details: object, message: string): void;
}

export interface ResourceSettings {
  readonly limits: Limits;
  readonly maxMemoryBytes: number;
  /** What `info` reports. */
  readonly version: string;
  readonly log: Log;
  readonly clock?: Clock;
  readonly onTiming?: (what: 'flush' | 'snapshot', elapsedMs: number) => void;
}

export interface Figures {
  readonly structures: number;
  readonly subscriptions: number;
  readonly cursors: number;
  readonly lockWaiters: number;
  readonly commands: number;
  readonly commits: number;
  readonly memoryBytes: number;
  readonly maxMemoryBytes: number;
}
