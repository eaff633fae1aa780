import type { Bytes, ByteWriter } from '../../protocol/bytes.js';
import { checkedCanonical, writeCanonical } from '../../protocol/canonical.js';
import type { Bounds } from '../../protocol/commands/fields.js';
import { invalid } from '../../protocol/errors.js';
import { exactInteger, type Json, maxIntegerDigits } from '../../protocol/json.js';
import type { Limits } from '../../protocol/limits.js';
import type { DomainName } from '../../protocol/options.js';
import {
  isStringKey,
  nearestOfSortKey,
  numberKeyBytes,
  numberOfSortKey,
  sortKeyOf,
  stringOfSortKey,
} from '../sort-key.js';
import { formatInstant, parseInstant } from './instant.js';
import { ipDomain } from './ip.js';
import { aboveMark, type Cut, type Domain, isBounded, type Range, rangeOf } from './range.js';

type Bound = readonly [name: string, endpoint: Json];

function writeBounds(
  out: ByteWriter,
  { lower, upper }: Range,
  boundOf: (cut: Cut, side: 'g' | 'l') => Bound,
): void {
  const bounds = [isBounded(lower) && boundOf(lower, 'g'), isBounded(upper) && boundOf(upper, 'l')];
  writeCanonical(out, Object.fromEntries(bounds.filter((bound) => bound !== false)));
}

function boundsOnly(range: Bounds | string, field: string): Bounds {
  if (typeof range !== 'string') return range;
  throw invalid(`${field} must be a range such as {"gte":1,"lt":5}; only the ip domain takes a string`);
}

/** A domain in which there is always a value between two others, as far as merging goes. */
function continuous(
  keyOf: Domain['keyOf'],
  valueOfKey: (key: Bytes) => Json,
  isAbove: (cut: Cut) => boolean,
  accepts: Domain['accepts'],
): Domain {
  return {
    keyOf,
    accepts,
    partsOf: (range, field, limits) => [
      rangeOf(boundsOnly(range, field), field, (endpoint, place) => keyOf(endpoint, place, limits)),
    ],
    write: (out, range) =>
      writeBounds(out, range, (cut, side) => {
        const closed = isAbove(cut) === (side === 'l');
        return [`${side}t${closed ? 'e' : ''}`, valueOfKey(cut)];
      }),
  };
}

function isAboveNumber(cut: Cut): boolean {
  return cut.end - cut.start > numberKeyBytes;
}

function numberPassing(test: (value: number) => boolean): Domain['accepts'] {
  return (cut) => cut.end - cut.start >= numberKeyBytes && test(nearestOfSortKey(cut));
}

function numberKey(value: Json, field: string): Bytes {
  if (typeof value === 'bigint' || Number.isFinite(value)) return sortKeyOf(value);
  throw invalid(`${field} must be a number that fits a double, in the number domain`);
}

function stringKey(value: Json, field: string, limits: Limits): Bytes {
  if (typeof value !== 'string') throw invalid(`${field} must be a string, in the string domain`);
  checkedCanonical(value, field, limits, 'maxKeyBytes');
  return sortKeyOf(value);
}

function integerOf(value: Json, field: string): bigint {
  const integer = exactInteger(value);
  if (integer !== undefined) return integer;
  throw invalid(`${field} must be an integer of at most ${maxIntegerDigits} digits, in the integer domain`);
}

function integerKey(value: Json, field: string): Bytes {
  return sortKeyOf(Number.isSafeInteger(value) ? value : integerOf(value, field));
}

/** Every cut lies just below an integer, so `[1,2]` ends where `[3,4]` starts. */
const integerDomain: Domain = {
  keyOf: integerKey,
  accepts: numberPassing(Number.isInteger),
  partsOf(range, field) {
    const bounds = boundsOnly(range, field);
    const { lower, upper } = rangeOf(bounds, field, integerKey);
    const belowNext = (endpoint: Json): Cut => sortKeyOf(integerOf(endpoint, field) + 1n);
    return [
      {
        lower: bounds.gt === undefined ? lower : belowNext(bounds.gt),
        upper: bounds.lte === undefined ? upper : belowNext(bounds.lte),
      },
    ];
  },
  write: (out, range) =>
    writeBounds(out, range, (cut, side) => {
      const integer = numberOfSortKey(cut);
      return side === 'g' ? ['gte', integer] : ['lte', BigInt(integer) - 1n];
    }),
};

export const domainsByName: Readonly<Record<DomainName, Domain>> = {
  number: continuous(numberKey, numberOfSortKey, isAboveNumber, numberPassing(Number.isFinite)),
  string: continuous(stringKey, stringOfSortKey, (cut) => cut.buffer[cut.end - 1] === aboveMark, isStringKey),
  integer: integerDomain,
  instant: continuous(
    (value, field) => sortKeyOf(parseInstant(value, field)),
    (key) => formatInstant(Number(numberOfSortKey(key))),
    isAboveNumber,
    numberPassing((ms) => !Number.isNaN(new Date(ms).getTime())),
  ),
  ip: ipDomain,
};
