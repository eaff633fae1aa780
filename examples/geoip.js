// Loads one country's IPv4 and IPv6 ranges, and checks 10,000 lookups against a plain scan.
// Usage: node examples/geoip.js [--check-only] [--country DE] [FOLDER]
// The folder holds geoip and geoip6 of Debian's tor-geoipdb, which are made from the IPFire Location
// database (CC BY-SA 4.0).
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { check, connectFromEnvironment, slices } from './checks.js';

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: { 'check-only': { type: 'boolean' }, country: { type: 'string', default: 'DE' } },
});
const [folder = '/usr/share/tor'] = positionals;
const country = flags.country.toUpperCase();
const lookups = 10_000;

// The scan has its own arithmetic on addresses, so that it shares no mistake with the server.
const ipv4 = {
  file: 'geoip',
  size: 2n ** 32n,
  parse: BigInt,
  print: (address) => [24n, 16n, 8n, 0n].map((shift) => (address >> shift) & 255n).join('.'),
};
const ipv6 = {
  file: 'geoip6',
  size: 2n ** 128n,
  parse(text) {
    const [head, tail = []] = text.split('::').map((half) => half.split(':').filter(Boolean));
    const groups = [...head, ...Array(8 - head.length - tail.length).fill('0'), ...tail];
    return BigInt(`0x${groups.map((group) => group.padStart(4, '0')).join('')}`);
  },
  print: (address) => address.toString(16).padStart(32, '0').match(/..../g).join(':'),
};

function rangesOf({ file, parse }) {
  const rows = readFileSync(join(folder, file), 'utf8').split('\n');
  const own = rows.filter((row) => !row.startsWith('#') && row.endsWith(`,${country}`));
  if (own.length === 0) throw new Error(`${file} has no ranges for ${country}`);
  return own.map((row) => row.split(',', 2).map((end) => parse(end)));
}

/** A number below `bound` that is the same on every run. */
function draw(seed, bound) {
  return BigInt(`0x${createHash('sha256').update(seed).digest('hex')}`) % bound;
}

/** Addresses at the ends of ranges, just outside them, inside them and anywhere, with the scan's answer. */
function casesOf({ size, print }, ranges) {
  return Array.from({ length: lookups / 2 }, (_, at) => {
    const [first, last] = ranges[draw(`range ${at}`, BigInt(ranges.length))];
    const inside = first + draw(`inside ${at}`, last - first + 1n);
    const choices = [first, last, first - 1n, last + 1n, inside, draw(`anywhere ${at}`, size)];
    const address = (choices[at % choices.length] + size) % size;
    return [print(address), ranges.some(([from, to]) => from <= address && address <= to)];
  });
}

const [ranges4, ranges6] = [ipv4, ipv6].map(rangesOf);
const db = connectFromEnvironment();
const addresses = db.rangeSet(`geoip:${country}`);

async function load({ print }, ranges) {
  for (const slice of slices(ranges, 10_000)) {
    await addresses.addAll(slice.map(([first, last]) => ({ gte: print(first), lte: print(last) })));
  }
}

try {
  if (!flags['check-only']) {
    await addresses.drop();
    await addresses.create('ip');
    await load(ipv4, ranges4);
    await load(ipv6, ranges6);
  }
  console.log(
    `${country}: ${ranges4.length} IPv4 and ${ranges6.length} IPv6 ranges, held as ${await addresses.size()}`,
  );
  const cases = [...casesOf(ipv4, ranges4), ...casesOf(ipv6, ranges6)];
  const inside = cases.filter(([, expected]) => expected).length;
  await check(`contains, with ${inside} addresses inside`, cases, (address) => addresses.contains(address));
} finally {
  await db.close();
}
