/** Growth was refused: by the server's memory cap, or because one structure has no addresses left. */
export class CapacityError extends Error {
  override readonly name = 'CapacityError';
  readonly bound: 'memory' | 'addresses';

  constructor(bound: 'memory' | 'addresses') {
    super(`out of ${bound}`);
    this.bound = bound;
  }
}

/** Counts the bytes that a process holds for data. A page shared by forks counts once. */
export class MemoryMeter {
  usedBytes = 0;
  /** The cap binds only writes that can be refused: never recovery, or the copying that a delete needs. */
  enforcing = false;
  readonly capBytes: number;

  constructor(capBytes = Number.POSITIVE_INFINITY) {
    this.capBytes = capBytes;
  }

  /** Counts bytes that are taken regardless, or given back when negative. */
  add(bytes: number): void {
    this.usedBytes += bytes;
  }

  hasRoom(bytes: number): boolean {
    return this.usedBytes + bytes <= this.capBytes;
  }

  /** Overwriting a shared page adds no data, so it goes on past the cap, but only by a quarter. */
  allowCopy(): void {
    if (this.enforcing && this.usedBytes > this.capBytes * 1.25) throw new CapacityError('memory');
  }

  /** Counts growth, or refuses it. */
  claim(bytes: number): void {
    if (this.enforcing && !this.hasRoom(bytes)) throw new CapacityError('memory');
    this.usedBytes += bytes;
  }
}
