import type { Clock } from '../../../src/engine/clock.js';

interface Timer {
  readonly dueMs: number;
  readonly callback: () => void;
}

export const mostStepsToWait = 50_000;

/** Runs timers one at a time, on demand. The time of day moves only when it is set. */
export class SimulatedClock implements Clock {
  timeOfDayMs = Date.UTC(2030, 0, 1);
  private steadyMs = 0;
  private timers: Timer[] = [];

  nowMs() {
    return this.timeOfDayMs;
  }

  /** Each look takes a while, so that even small jobs are cut into slices. */
  elapsedMs() {
    this.steadyMs += 0.5;
    return this.steadyMs;
  }

  setTimer(delayMs: number, callback: () => void) {
    const timer = { dueMs: this.steadyMs + Math.max(0, delayMs), callback };
    this.timers.splice(this.timers.findLastIndex((other) => other.dueMs <= timer.dueMs) + 1, 0, timer);
    return () => {
      this.timers = this.timers.filter((other) => other !== timer);
    };
  }

  defer(callback: () => void) {
    this.setTimer(0, callback);
  }

  jump(byMs: number) {
    this.timeOfDayMs += byMs;
    this.steadyMs += byMs;
  }

  /** Fires the next timer, and lets every promise that can go on do so. */
  async step() {
    const timer = this.timers.shift();
    this.steadyMs = Math.max(this.steadyMs, timer?.dueMs ?? 0);
    timer?.callback();
    await new Promise((resolve) => setImmediate(resolve));
  }

  /** Fires timers until the promise has settled. */
  async finish<Value>(promise: Promise<Value>) {
    let isSettled = false;
    const settle = () => {
      isSettled = true;
    };
    promise.then(settle, settle);
    for (let step = 0; !isSettled; step++) {
      if (step === mostStepsToWait) throw new Error('the process hangs');
      await this.step();
    }
    return promise;
  }

  dropTimers() {
    this.timers = [];
  }
}
