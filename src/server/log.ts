import { writeSync } from 'node:fs';
import { type DestinationStream, type Logger, pino } from 'pino';
import type { ServerSettings } from './settings.js';

const standardOutput = 1;
/** How long a full pipe may hold up the server before lines are dropped. */
const longestWaitMs = 1000;
const retryMs = 10;

/** A logger on standard output that never throws, whatever becomes of that output. */
export function loggerFor({ logLevel }: ServerSettings): Logger {
  return pino({ level: logLevel }, new LossyOutput());
}

/**
 * Writes each line at once, so that those just before an exit come out, and drops a line that cannot be
 * written. Pino's own destination ends the process at a full disk, and keeps every line if told to go on.
 */
class LossyOutput implements DestinationStream {
  private droppedLines = 0;
  private endsMidLine = false;

  write(line: string): void {
    if (this.droppedLines > 0 && this.put(this.gapNotice())) this.droppedLines = 0;
    if (this.droppedLines > 0 || !this.put(line)) this.droppedLines++;
  }

  private gapNotice(): string {
    const msg = 'the log could not be written, and lines were dropped';
    const notice = { level: pino.levels.values.warn, time: Date.now(), lines: this.droppedLines, msg };
    return `${this.endsMidLine ? '\n' : ''}${JSON.stringify(notice)}\n`;
  }

  private put(text: string): boolean {
    const bytes = Buffer.from(text);
    let patienceMs = this.droppedLines === 0 ? longestWaitMs : 0;
    for (let at = 0; at < bytes.length; ) {
      try {
        at += writeSync(standardOutput, bytes, at);
        this.endsMidLine = bytes[at - 1] !== 0x0a;
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== 'EAGAIN' || patienceMs <= 0) return false;
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, retryMs);
        patienceMs -= retryMs;
      }
    }
    return true;
  }
}
