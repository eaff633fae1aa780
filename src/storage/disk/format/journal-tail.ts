/**
 * Tells the torn tail of the newest journal from damage.
 *
 * A crash can spoil only what was not yet flushed. It can cut the file anywhere in that part, leave
 * anything in the append that was being written, and, since the system writes sectors back in any
 * order, leave earlier sectors unwritten. Those read as zeros. So a bad frame is damage if
 *
 * - a later frame records that the file had been flushed past it; or
 * - a later append exists, and no sector of the bad frame is unwritten.
 *
 * With `--fsync always` the first rule covers every append but the last, and a clean stop covers that
 * one. Anything else is a torn tail, which runs from the start of the bad frame's append.
 */

import type { FrameReader } from './frame-reader.js';
import { type FrameHeader, fileHeaderBytes, frameTypes } from './layout.js';

const sectorBytes = 512;

export interface Tail {
  /** Where the last whole append ends. */
  readonly end: number;
  /** How much of the file is known to have reached the disk. */
  readonly flushed: number;
  /** Whether the file says that another journal follows it. */
  readonly hasNext: boolean;
  /** Where the damage starts, if what follows `end` is more than a torn tail. */
  readonly damagedAt: number | undefined;
}

export async function examineTail(reader: FrameReader): Promise<Tail> {
  let end = reader.offset;
  let flushed = fileHeaderBytes;
  let hasNext = false;
  for (let frame = await reader.next(); frame !== undefined; frame = await reader.next()) {
    const { header } = frame;
    flushed = Math.max(flushed, Math.min(header.flushed, end));
    hasNext ||= header.type === frameTypes.next;
    if (header.type !== frameTypes.first && header.type !== frameTypes.middle) end = reader.offset;
  }
  return { end, flushed, hasNext, damagedAt: (await isDamage(reader)) ? reader.offset : undefined };
}

async function isDamage(reader: FrameReader): Promise<boolean> {
  const bad = reader.offset;
  const following = await reader.headerAfter(bad);
  if (following === undefined) return false;

  let laterAppend = false;
  for (
    let header: FrameHeader | undefined = following;
    header;
    header = await reader.headerAfter(header.offset)
  ) {
    if (header.flushed > bad) return true;
    laterAppend ||= header.type === frameTypes.whole || header.type === frameTypes.first;
  }
  return laterAppend && !(await hasUnwrittenSector(reader, bad, following.offset));
}

/** The first sector counts from `start`, because earlier frames may have reached the disk in it. */
async function hasUnwrittenSector(reader: FrameReader, start: number, end: number): Promise<boolean> {
  for (let from = start; from < end; ) {
    const length = sectorBytes - (from % sectorBytes);
    if (await reader.isZeros(from, length)) return true;
    from += length;
  }
  return false;
}
