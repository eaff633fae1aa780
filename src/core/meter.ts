/** Growth was refused: by the server's memory cap, or because one structure has no addresses left. */
export class CapacityError extends Error {
  override readonly name = 'CapacityError';
  readonly bound: 'memory' | 'addresses';

  constructor(bound: 'memory' | 'addresses') {
    super(`out of ${bound}`);
    this.bound = bound;
  }
}

export type Writing = 'growing' | 'removing' | 'exempt';

/** Counts the bytes that a process holds for data. A page shared by forks counts once. */
export class MemoryMeter {
  usedBytes = 0;
  /** The cap binds only while a write that can be refused is running: never in recovery, a rollback or expiry. */
  writing: Writing = 'exempt';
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

  /** Copying a shared page adds no data, so it goes on past the cap: by a quarter, or for a delete to twice the cap. */
  allowCopy(): void {
    if (this.writing === 'exempt') return;
    if (this.usedBytes > this.capBytes * (this.writing === 'removing' ? 2 : 1.25))
      throw new CapacityError('memory');
  }

  allowGrowth(bytes: number): void {
    if (this.writing === 'growing' && !this.hasRoom(bytes)) throw new CapacityError('memory');
  }
}
