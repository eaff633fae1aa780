import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
import { type Bytes, ByteWriter } from '../../protocol/bytes.js';
import { writeCanonical } from '../../protocol/canonical.js';
import { invalid } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import { aboveAll, belowAll, type Cut, type Domain, isBounded, type Range, rangeOf } from './range.js';

/** IPv4 is the block ::ffff:0:0/96. */
const firstV4 = 0xffffn << 32n;
const pastV4 = firstV4 + (1n << 32n);
const pastAll = 1n << 128n;
const zones = { belowV4: 1, v4: 2, aboveV4: 3 } as const;

const scratch = new ByteWriter();

/**
 * The cut just below an address: its zone and then its bytes, of which IPv4 needs only four. The
 * two ends of the address space are the unbounded cuts, so that no gap lies outside it.
 */
function cutBelow(address: bigint): Cut {
  if (address === 0n) return belowAll;
  if (address === pastAll) return aboveAll;
  const zone = address < firstV4 ? zones.belowV4 : address < pastV4 ? zones.v4 : zones.aboveV4;
  scratch.byte(zone);
  for (let shift = zone === zones.v4 ? 0n : 96n; shift >= 0n; shift -= 32n) {
    scratch.reserve(4);
    scratch.end = scratch.buffer.writeUInt32BE(Number(BigInt.asUintN(32, address >> shift)), scratch.end);
  }
  return scratch.finish();
}

function addressAbove({ buffer, start, end }: Cut): bigint {
  let address = 0n;
  for (let at = start + 1; at < end; at++) address = (address << 8n) | BigInt(buffer[at]);
  return end > start && buffer[start] === zones.v4 ? firstV4 + address : address;
}

/** Node decides what is an address, because ipaddr.js also takes octal, short and zoned forms. */
function parseAddress(value: Json, field: string): bigint {
  if (typeof value !== 'string' || value.includes('%') || isIP(value) === 0) {
    throw invalid(`${field} must be an IPv4 or IPv6 address, such as "192.0.2.1" or "2001:db8::1"`);
  }
  // A dotted tail is spelled out first, since ipaddr.js would read "::1.2.3.4" as "::ffff:1.2.3.4".
  const tailAt = value.lastIndexOf(':') + 1;
  if (!value.includes('.')) return joinParts(ipaddr.IPv6.parse(value).parts, 16n);
  const tail = joinParts(value.slice(tailAt).split('.').map(Number), 8n);
  return tailAt === 0 ? firstV4 + tail : parseAddress(`${value.slice(0, tailAt)}0:0`, field) + tail;
}

function joinParts(parts: readonly number[], bits: bigint): bigint {
  return parts.reduce((sum, part) => (sum << bits) | BigInt(part), 0n);
}

function formatAddress(address: bigint): string {
  const partsOf = (count: number, bits: number): number[] =>
    Array.from({ length: count }, (_, at) =>
      Number(BigInt.asUintN(bits, address >> BigInt((count - 1 - at) * bits))),
    );
  if (address >= firstV4 && address < pastV4) return partsOf(4, 8).join('.');
  return new ipaddr.IPv6(partsOf(8, 16)).toRFC5952String();
}

/**
 * A CIDR block, or one address. Bits below the prefix are ignored, so "10.1.2.3/8" is "10.0.0.0/8". Lists of IPv6
 * blocks hold "::/8" and do not mean IPv4 by it, so a block around IPv4 leaves it out, unless it is "::/0".
 */
function parseBlock(text: string, field: string): Range[] {
  const bits = text.includes(':') ? 128 : 32;
  const [, address, prefix = bits] = /^([^/]+)(?:\/(0|[1-9]\d{0,2}))?$/.exec(text) ?? [];
  if (Number(prefix) > bits || isIP(address) === 0) {
    throw invalid(
      `${field} must be an address, a CIDR block such as "192.0.2.0/24" or "2001:db8::/32", or a range`,
    );
  }
  const size = 1n << BigInt(bits - Number(prefix));
  const first = (parseAddress(address, field) / size) * size;
  const past = first + size;
  const between = (low: bigint, high: bigint): Range => ({ lower: cutBelow(low), upper: cutBelow(high) });
  const surroundsV4 = first < firstV4 && past > firstV4;
  if (!surroundsV4 || size === pastAll) return [between(first, past)];
  return past === pastV4 ? [between(first, firstV4)] : [between(first, firstV4), between(pastV4, past)];
}

/** A dotted IPv4 address as a number, or -1 for anything else. Most lookups are such, and are spared the big integers. */
function plainV4(value: Json): number {
  if (typeof value !== 'string') return -1;
  let address = 0;
  let part = 0;
  let digits = 0;
  let dots = 0;
  for (let at = 0; at < value.length; at++) {
    const digit = value.charCodeAt(at) - 0x30;
    if (value[at] === '.' && digits > 0 && dots < 3) {
      address = address * 256 + part;
      part = 0;
      digits = 0;
      dots++;
      continue;
    }
    const hasLeadingZero = digits++ > 0 && part === 0;
    part = part * 10 + digit;
    if (digit < 0 || digit > 9 || hasLeadingZero || part > 255) return -1;
  }
  return dots === 3 && digits > 0 ? address * 256 + part : -1;
}

/** The cut just below the address that lies `offset` after this one. */
function cutNear(value: Json, field: string, offset: 0 | 1): Cut {
  const v4 = plainV4(value);
  if (v4 < 0 || v4 + offset === 2 ** 32) return cutBelow(parseAddress(value, field) + BigInt(offset));
  scratch.byte(zones.v4);
  for (let shift = 24; shift >= 0; shift -= 8) scratch.byte(((v4 + offset) >>> shift) & 0xff);
  return scratch.finish();
}

function keyOf(value: Json, field: string): Bytes {
  return cutNear(value, field, 0);
}

export const ipDomain: Domain = {
  keyOf,
  accepts: ({ buffer, start, end }) => end - start === (buffer[start] === zones.v4 ? 5 : 17),
  partsOf(range, field) {
    if (typeof range === 'string') return parseBlock(range, field);
    const { lower, upper } = rangeOf(range, field, keyOf);
    const belowNext = (endpoint: Json): Cut => cutNear(endpoint, field, 1);
    return [
      {
        lower: range.gt === undefined ? lower : belowNext(range.gt),
        upper: range.lte === undefined ? upper : belowNext(range.lte),
      },
    ];
  },
  /** Both ends are always shown, since the address space has a first and a last address. */
  write(out, { lower, upper }) {
    const last = (isBounded(upper) ? addressAbove(upper) : pastAll) - 1n;
    writeCanonical(out, { gte: formatAddress(addressAbove(lower)), lte: formatAddress(last) });
  },
};
