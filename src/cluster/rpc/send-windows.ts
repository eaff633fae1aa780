interface SendWindow {
  unreportedBytes: number;
  readonly waiting: (() => void)[];
}

/**
 * The events that an owner has sent to another node, and that node has not yet passed on to the network. The
 * subscriptions of one client's connection share a window, just as they share one queue on a single server.
 */
export class SendWindows {
  /** An empty window is not kept. */
  private readonly windows = new Map<number, SendWindow>();

  bytesIn(id: number): number {
    return this.windows.get(id)?.unreportedBytes ?? 0;
  }

  add(id: number, bytes: number): void {
    const window = this.windows.get(id);
    if (window === undefined) this.windows.set(id, { unreportedBytes: bytes, waiting: [] });
    else window.unreportedBytes += bytes;
  }

  passedOn(id: number, bytes: number): void {
    const window = this.windows.get(id);
    if (window === undefined) return;
    window.unreportedBytes -= bytes;
    if (window.unreportedBytes > 0) return;
    this.windows.delete(id);
    for (const callback of window.waiting) callback();
  }

  /** The window must not be empty now. */
  whenEmpty(id: number, callback: () => void): void {
    this.windows.get(id)?.waiting.push(callback);
  }

  forget(id: number): void {
    this.windows.delete(id);
  }
}
