/** After this many silent heartbeats the server is pinged, and usually it is left at the next. */
const usualBeats = 2;
/** A message of this many characters may take a slow link several heartbeats. */
const largeMessageLength = 16 * 1024;

/**
 * Decides when a silent connection counts as dead. It counts heartbeats instead of reading a clock, so that a
 * pause of this process is not blamed on the server.
 *
 * Any byte from the server ends a silence. But some bytes move unseen: those of a message that a browser has
 * not yet received whole, and those of an upload that the server does not report. Where that may have been why a
 * connection was left, the next one may be silent four times as long, so every message gets through in the end.
 */
export class SilenceCounter {
  private beats = 0;
  private allowedBeats = usualBeats;
  private bytesReceived: number | undefined;
  private sentLength = 0;

  /** Starts to count for a new connection. */
  restart(): void {
    this.beats = 0;
    this.bytesReceived = undefined;
    this.sentLength = 0;
  }

  sent(length: number): void {
    this.sentLength += length;
  }

  heard(isPong: boolean): void {
    // While messages are slow to come, the longer allowance is still needed.
    if (this.allowedBeats > usualBeats && !isPong)
      this.allowedBeats = Math.max(this.allowedBeats, 2 * this.beats);
    this.beats = 0;
    this.sentLength = 0;
  }

  /** Counts a heartbeat, and answers what to do. A handshake is small, so it gets only the usual time. */
  beat(bytesReceived: number | undefined, isOpen: boolean): 'wait' | 'ping' | 'leave' {
    if (bytesReceived !== this.bytesReceived) this.beats = 0;
    this.bytesReceived = bytesReceived;
    if (this.beats++ === 0) this.allowedBeats = Math.max(this.allowedBeats * 0.9, usualBeats);
    if (!isOpen) return this.beats > usualBeats ? 'leave' : 'wait';
    if (this.beats <= this.allowedBeats) return this.beats === usualBeats ? 'ping' : 'wait';
    if (bytesReceived === undefined || this.sentLength > largeMessageLength)
      this.allowedBeats = 4 * this.beats;
    return 'leave';
  }
}
