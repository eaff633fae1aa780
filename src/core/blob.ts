// A blob starts with its length, doubled: in one byte when it is below 128, or else in four with the lowest bit set.

/** A run of bytes in a larger buffer. */
export interface Slice {
  readonly buffer: Uint8Array;
  readonly start: number;
  readonly end: number;
}

export const emptySlice: Slice = { buffer: Buffer.alloc(0), start: 0, end: 0 };

/** Below this length, a loop beats making a view for a native call. */
const shortBytes = 56;

export function storedLength({ start, end }: Slice): number {
  return end - start + (end - start < 128 ? 1 : 4);
}

export function blobStart(bytes: Uint8Array, at: number): number {
  return at + (bytes[at] & 1 ? 4 : 1);
}

export function blobEnd(bytes: Uint8Array, at: number): number {
  const low = bytes[at];
  if ((low & 1) === 0) return at + 1 + (low >> 1);
  return at + 4 + ((low | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24)) >> 1);
}

export function storeBlob(bytes: Uint8Array, at: number, { buffer, start, end }: Slice): number {
  const length = end - start;
  if (length < 128) bytes[at] = length << 1;
  else for (let part = 0; part < 4; part++) bytes[at + part] = ((length << 1) | 1) >> (part * 8);
  const target = blobStart(bytes, at);
  if (length < shortBytes) copyShort(bytes, target, buffer, start, end);
  else bytes.set(new Uint8Array(buffer.buffer, buffer.byteOffset + start, length), target);
  return target + length;
}

/** V8 checks both arrays again on every turn of a loop, so four bytes to a turn take half the time. */
function copyShort(bytes: Uint8Array, target: number, source: Uint8Array, start: number, end: number): void {
  let to = target;
  let from = start;
  for (; from + 4 <= end; from += 4, to += 4) {
    bytes[to] = source[from];
    bytes[to + 1] = source[from + 1];
    bytes[to + 2] = source[from + 2];
    bytes[to + 3] = source[from + 3];
  }
  while (from < end) bytes[to++] = source[from++];
}
