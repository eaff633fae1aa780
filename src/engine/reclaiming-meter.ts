import { MemoryMeter } from '../core/meter.js';

/** A meter that refuses nothing while memory is held by something that can give way, as a cluster's standbys do. */
export class ReclaimingMeter extends MemoryMeter {
  /** Frees what it can, until there is room for this many more bytes. */
  reclaim: ((bytes: number) => void) | undefined = undefined;

  override hasRoom(bytes: number): boolean {
    if (!super.hasRoom(bytes)) this.reclaim?.(bytes);
    return super.hasRoom(bytes);
  }

  override allowCopy(): void {
    if (this.writing !== 'exempt' && !super.hasRoom(0)) this.reclaim?.(0);
    super.allowCopy();
  }
}
