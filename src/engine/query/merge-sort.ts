import { Pace, stepsPerYield, type Work } from '../../collections/work.js';

/** A stable merge sort that can be paused. It may reorder `values` itself. */
export function* sorted<Value>(
  values: Value[],
  compare: (left: Value, right: Value) => number,
): Work<Value[]> {
  const pace = new Pace();
  let source = values;
  for (let start = 0; start < source.length; start += stepsPerYield) {
    const run = source.slice(start, start + stepsPerYield).sort(compare);
    for (const [at, value] of run.entries()) source[start + at] = value;
    if (pace.due(run.length)) yield;
  }
  let target = source.length > stepsPerYield ? source.slice() : source;
  for (let width = stepsPerYield; width < source.length; width *= 2) {
    for (let start = 0; start < source.length; start += width * 2) {
      const middle = Math.min(start + width, source.length);
      const end = Math.min(middle + width, source.length);
      for (let at = start, left = start, right = middle; at < end; at++) {
        const takesLeft = right === end || (left < middle && compare(source[left], source[right]) <= 0);
        target[at] = takesLeft ? source[left++] : source[right++];
        if (pace.due()) yield;
      }
    }
    [source, target] = [target, source];
  }
  return source;
}
