import { isWork, type Outcome } from '../../collections/handler.js';
import type { Work } from '../../collections/work.js';
import { type Bytes, textOf } from '../../protocol/bytes.js';
import { parseCanonical } from '../../protocol/canonical.js';
import { abridged, invalid, ManymapError } from '../../protocol/errors.js';
import type { Limits } from '../../protocol/limits.js';
import { Terms } from '../query/terms.js';
import type { Command } from './call.js';
import { checkReplySize } from './replies.js';

/** Passes a command's result on, or throws `expectation_failed`. */
export type Expectation = (outcome: Outcome) => Outcome;

const anything: Expectation = (outcome) => outcome;

/** Checks a command's field `expect`, and gives the test of its result. */
export function expectationOf({ expect, limit, cursor }: Command<unknown>, limits: Limits): Expectation {
  if (expect === undefined) return anything;
  if (limit !== undefined || cursor !== undefined)
    throw invalid('expect cannot stand beside limit or cursor, since it tests the whole result');
  const holds = new Terms(limits).test(expect, 'expect');
  function tested(result: Bytes): Bytes {
    checkReplySize({ result }, limits);
    if (holds(parseCanonical(result))) return result;
    const shown = abridged(textOf({ ...result, end: Math.min(result.end, result.start + 1024) }));
    throw new ManymapError('expectation_failed', `expect does not hold for the result ${shown}`);
  }
  function* testedWhenDone(work: Work<Bytes>): Work<Bytes> {
    return tested(yield* work);
  }
  return (outcome) => (isWork(outcome) ? testedWhenDone(outcome) : tested(outcome));
}
