import { z } from 'zod';
import { type Predicate, predicateLevel } from '../../commands/query.js';
import { checkedCanonical } from '../../protocol/canonical.js';
import { describeIssue } from '../../protocol/commands/issues.js';
import { invalid } from '../../protocol/errors.js';
import { isJsonObject, type Json } from '../../protocol/json.js';
import { type Limits, pastLimit } from '../../protocol/limits.js';
import { compareJson, jsonTypes, typeRank } from '../../protocol/order.js';
import { compilePointer } from '../../protocol/pointer.js';
import { weigh } from './budget.js';

export type Test = (item: Json) => boolean;
export type Part = (item: Json) => Json;

const comparisons = {
  eq: (order: number) => order === 0,
  ne: (order: number) => order !== 0,
  gt: (order: number) => order > 0,
  gte: (order: number) => order >= 0,
  lt: (order: number) => order < 0,
  lte: (order: number) => order <= 0,
};

/** Compiles the paths and predicates of one query or subscription, and keeps their number within the limit. */
export class Terms {
  count = 0;

  constructor(private readonly limits: Limits) {}

  add(): void {
    if (++this.count <= this.limits.maxQueryTerms) return;
    throw pastLimit('the number of steps, tests and paths', 'maxQueryTerms', this.limits, 'simplify them');
  }

  /** A missing part is null. */
  part(path = ''): Part {
    this.add();
    const partOf = compilePointer(path);
    return (item) => partOf(item) ?? null;
  }

  transform(paths: string | readonly string[]): Part {
    if (typeof paths === 'string') return this.part(paths);
    const { limits } = this;
    const parts = paths.map((path) => this.part(path));
    // Paths that overlap repeat their part, and a few such steps would multiply an item beyond any memory.
    const overlap = paths.some((path, at) =>
      paths.some((other, place) => at !== place && `${other}/`.startsWith(`${path}/`)),
    );
    const mostBytes = limits.maxReplyBytes;
    return (item) => {
      const result = parts.map((part) => part(item));
      if (overlap && weigh(result, mostBytes) > mostBytes)
        throw pastLimit('an item made by transform', 'maxReplyBytes', limits, 'repeat less of it');
      return result;
    };
  }

  /** Checks a predicate that was given in `field`. */
  test(given: unknown, field: string): Test {
    this.add();
    if (!isJsonObject(given)) throw invalid(`${field} must be a predicate, such as {"path":"/0","eq":1}`);
    if (!z.validate(predicateLevel, given))
      throw invalid(`${field}: ${describeIssue('a predicate', predicateLevel, given)}`);
    const predicate = given as Predicate;
    const { all, any, not, path, ...tests } = predicate;
    if (all === undefined && any === undefined && not === undefined) return this.testsOn(path, tests, field);
    if (Object.keys(predicate).length > 1)
      throw invalid(`${field} has all, any or not, which must stand alone`);
    if (not !== undefined) {
      const inner = this.test(not, `${field}.not`);
      return (item) => !inner(item);
    }
    const inner = (all ?? any ?? []).map((each, at) =>
      this.test(each, `${field}.${all ? 'all' : 'any'}[${at}]`),
    );
    return all ? (item) => inner.every((test) => test(item)) : (item) => inner.some((test) => test(item));
  }

  private testsOn(path: string | undefined, given: Predicate, field: string): Test {
    const tests: Test[] = [];
    const operand = (value: Json, name: string): Json => {
      checkedCanonical(value, `${field}.${name}`, this.limits, 'maxValueBytes');
      return value;
    };
    for (const [name, holds] of Object.entries(comparisons)) {
      const value = given[name as keyof typeof comparisons];
      if (value === undefined) continue;
      operand(value, name);
      tests.push((part) => holds(compareJson(part, value)));
    }
    const { prefix, type } = given;
    if (given.in !== undefined)
      tests.push(among(given.in.map((value) => operand(value, 'in')).sort(compareJson)));
    if (prefix !== undefined) tests.push((part) => typeof part === 'string' && part.startsWith(prefix));
    if (type !== undefined) tests.push((part) => jsonTypes[typeRank(part)] === type);
    if (tests.length === 0)
      throw invalid(
        `${field} needs a test: eq, ne, gt, gte, lt, lte, in, prefix or type; or all, any or not`,
      );
    const partOf = compilePointer(path ?? '');
    return (item) => {
      const part = partOf(item) ?? null;
      return tests.every((test) => test(part));
    };
  }
}

function among(sorted: readonly Json[]): Test {
  return (part) => {
    for (let low = 0, high = sorted.length; low < high; ) {
      const middle = (low + high) >> 1;
      const order = compareJson(sorted[middle], part);
      if (order === 0) return true;
      if (order < 0) low = middle + 1;
      else high = middle;
    }
    return false;
  };
}
