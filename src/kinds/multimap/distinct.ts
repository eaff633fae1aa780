import { type Bytes, sameBytes } from '../../protocol/bytes.js';

const marks: number[] = [];

/** Whether a few values all differ. Most pairs are told apart by their lengths and last bytes alone. */
export function areDistinct(values: readonly Bytes[]): boolean {
  for (let at = 0; at < values.length; at++) {
    const { buffer, start, end } = values[at];
    // The very last byte is mostly a quote or a bracket.
    const tail = end - start < 4 ? 0 : buffer[end - 2] | (buffer[end - 3] << 8) | (buffer[end - 4] << 16);
    const mark = tail ^ ((end - start) & 0xffff);
    for (let earlier = 0; earlier < at; earlier++) {
      if (marks[earlier] === mark && sameBytes(values[earlier], values[at])) return false;
    }
    marks[at] = mark;
  }
  return true;
}
