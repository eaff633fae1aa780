import { invalid } from '../../protocol/errors.js';
import type { Json, JsonObject } from '../../protocol/json.js';
import { brackets } from '../options.js';

export function isBounds(text: Json): text is (typeof brackets)[number] {
  return (brackets as readonly Json[]).includes(text);
}

/** The range between two ends, of which a null one is unbounded. */
export function rangeOf(from: Json, to: Json, bounds: Json = '[]'): JsonObject {
  if (!isBounds(bounds)) throw invalid(`bounds must be one of ${brackets.join(' ')}`);
  const range: Record<string, Json> = {};
  if (from !== null) range[bounds[0] === '[' ? 'gte' : 'gt'] = from;
  if (to !== null) range[bounds[1] === ']' ? 'lte' : 'lt'] = to;
  return range;
}

/** The inverse of `rangeOf`, with undefined for an unbounded end. */
export function endsOf({ gt, gte, lt, lte }: JsonObject): (Json | undefined)[] {
  return [gte ?? gt, lte ?? lt, `${gte === undefined ? '(' : '['}${lte === undefined ? ')' : ']'}`];
}
