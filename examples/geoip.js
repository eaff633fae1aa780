// Loads every country's IPv4 and IPv6 ranges into one range map, and one country's into a range set. Then it checks
// lookups in both against a plain scan.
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

/** A family of addresses with its file's ranges: `all` of them, and the chosen country's `own`. */
function read(family) {
  const rows = readFileSync(join(folder, family.file), 'utf8').split('\n');
  const all = rows
    .filter((row) => row !== '' && !row.startsWith('#'))
    .map((row) => row.split(','))
    .map(([first, last, code]) => ({ first: family.parse(first), last: family.parse(last), code }));
  const own = all.filter(({ code }) => code === country);
  if (own.length === 0) throw new Error(`${family.file} has no ranges for ${country}`);
  return { ...family, all, own };
}

/** A number below `bound` that is the same on every run. */
function draw(seed, bound) {
  return BigInt(`0x${createHash('sha256').update(seed).digest('hex')}`) % bound;
}

/** Addresses at the ends of ranges, just outside them, inside them and anywhere, with the country that a scan finds. */
function casesOf({ size, print }, ranges, count) {
  return Array.from({ length: count }, (_, at) => {
    const { first, last } = ranges[draw(`range ${at}`, BigInt(ranges.length))];
    const inside = first + draw(`inside ${at}`, last - first + 1n);
    const choices = [first, last, first - 1n, last + 1n, inside, draw(`anywhere ${at}`, size)];
    const address = (choices[at % choices.length] + size) % size;
    const found = ranges.find((range) => range.first <= address && address <= range.last);
    return [print(address), found?.code ?? null];
  });
}

const families = [ipv4, ipv6].map(read);
const db = connectFromEnvironment();
const countries = db.rangeMap('geoip:countries');
const addresses = db.rangeSet(`geoip:${country}`);

async function load({ print, all, own }) {
  const rangeOf = ({ first, last }) => ({ gte: print(first), lte: print(last) });
  for (const slice of slices(all, 10_000)) {
    const entries = slice.map((range) => [rangeOf(range), range.code]);
    await countries.putAll(entries, { merge: 'error' });
  }
  for (const slice of slices(own, 10_000)) await addresses.addAll(slice.map(rangeOf));
}

async function report(title, part, structure) {
  const [ranges4, ranges6] = families.map((family) => family[part].length);
  const { size, bytes } = await structure.describe();
  console.log(`${title}: ${ranges4} IPv4 and ${ranges6} IPv6 ranges, held as ${size} in ${bytes} bytes`);
}

try {
  if (!flags['check-only']) {
    for (const structure of [countries, addresses]) {
      await structure.drop();
      await structure.create('ip');
    }
    for (const family of families) await load(family);
  }
  await report('all countries', 'all', countries);
  const lookups = families.flatMap((family) => casesOf(family, family.all, 1000));
  const known = lookups.filter(([, code]) => code !== null).length;
  await check(`get, with ${known} addresses in a country`, lookups, (address) => countries.get(address));

  await report(country, 'own', addresses);
  const cases = families
    .flatMap((family) => casesOf(family, family.own, 5000))
    .map(([address, code]) => [address, code !== null]);
  const inside = cases.filter(([, expected]) => expected).length;
  await check(`contains, with ${inside} addresses inside`, cases, (address) => addresses.contains(address));
} finally {
  await db.close();
}
