import type { Random } from './random.js';

const sectorBytes = 512;
const blank = Buffer.alloc(sectorBytes);

/** A write or truncation that has reached the cache, and perhaps not the disk. */
interface Change {
  readonly size: number;
  readonly sectors: ReadonlyMap<number, Buffer>;
}

/** One file's contents, in the system's cache and on the disk. */
export class FakeFile {
  size = 0;
  private cache = new Map<number, Buffer>();
  private readonly disk = new Map<number, Buffer>();
  private diskSize = 0;
  private unflushed: Change[] = [];

  read(into: Uint8Array, position: number) {
    const count = Math.max(0, Math.min(into.length, this.size - position));
    for (let done = 0; done < count; ) {
      const at = position + done;
      const start = at % sectorBytes;
      const sector = this.cache.get(Math.floor(at / sectorBytes)) ?? blank;
      done += sector.copy(into, done, start, Math.min(sectorBytes, start + count - done));
    }
    return count;
  }

  write(bytes: Buffer, position: number) {
    if (bytes.length > 0) this.change(bytes, position, Math.max(this.size, position + bytes.length));
  }

  truncate(size: number) {
    this.change(Buffer.alloc(Math.max(0, this.size - size)), size, size);
  }

  /**
   * Begins a flush, which covers only the changes made so far. If it fails, some of them reach the disk,
   * and, as on Linux, the rest stay in the cache and are never tried again.
   */
  beginFlush(random: Random) {
    const covered = new Set(this.unflushed);
    return (succeeded: boolean) => {
      const changes = this.unflushed.filter((change) => covered.has(change));
      this.unflushed = this.unflushed.filter((change) => !covered.has(change));
      this.store(changes, () => succeeded || random.oneIn(2));
    };
  }

  /** Each sector, and the size, ends up as it was at some moment since the last flush. */
  losePower(random: Random) {
    const wasBeingExtended = this.unflushed.length > 0 && this.size > this.diskSize;
    const keptInFour = random.below(5);
    this.store(this.unflushed, () => random.below(4) < keptInFour);
    if (wasBeingExtended && random.oneIn(2)) this.diskSize = this.size;
    this.dropCache();
    if (wasBeingExtended && random.oneIn(8)) {
      this.write(random.bytes(1 + random.below(100)), this.size);
      this.beginFlush(random)(true);
    }
  }

  /** Forgets whatever the disk does not hold. */
  dropCache() {
    this.unflushed = [];
    for (const [index, sector] of this.disk) {
      const kept = Math.max(0, this.diskSize - index * sectorBytes);
      if (kept < sectorBytes) this.disk.set(index, Buffer.from(sector).fill(0, kept));
    }
    this.cache = new Map(this.disk);
    this.size = this.diskSize;
  }

  private store(changes: readonly Change[], arrives: () => boolean) {
    for (const { size, sectors } of changes) {
      if (arrives()) this.diskSize = size;
      for (const [index, sector] of sectors) if (arrives()) this.disk.set(index, sector);
    }
  }

  private change(bytes: Buffer, position: number, size: number) {
    const sectors = new Map<number, Buffer>();
    for (let done = 0; done < bytes.length; ) {
      const index = Math.floor((position + done) / sectorBytes);
      const sector = Buffer.from(this.cache.get(index) ?? blank);
      done += bytes.copy(sector, (position + done) % sectorBytes, done);
      sectors.set(index, sector);
      this.cache.set(index, sector);
    }
    this.size = size;
    this.unflushed.push({ size, sectors });
  }
}
