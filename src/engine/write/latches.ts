/**
 * A long write runs on a fork, in slices, and then takes the structure's place. Any other write made
 * meanwhile would be lost, so those wait for the name's latch. Reads go on, and see the state before.
 */
export class Latches {
  private readonly closed = new Map<string, { readonly opened: Promise<void>; readonly sinceMs: number }>();

  get anyClosed(): boolean {
    return this.closed.size > 0;
  }

  /** Resolves when the name's latch opens; undefined if it is open. */
  of(name: string): Promise<void> | undefined {
    return this.closed.get(name)?.opened;
  }

  closedSinceMs(name: string): number | undefined {
    return this.closed.get(name)?.sinceMs;
  }

  /** The latches must be open. Returns the function that opens them again. */
  close(names: readonly string[], sinceMs: number): () => void {
    let open = (): void => {};
    const opened = new Promise<void>((resolve) => {
      open = resolve;
    });
    for (const name of names) this.closed.set(name, { opened, sinceMs });
    return () => {
      for (const name of names) this.closed.delete(name);
      open();
    };
  }
}
