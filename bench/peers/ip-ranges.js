// Which country has this address: a million IPv4 ranges in a RangeMap, beside a sorted set through ioredis.
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { connect } from '../../dist/client/index.js';
import { bulkWrites, load, run, times } from '../support/data.js';
import { alternate, rateOf } from '../support/measure.js';
import { startManymap, startValkey } from '../support/processes.js';
import { CommandFile, valkeySays } from '../support/valkey.js';

const inFlight = 256;
const count = 1_000_000;
/** Range n starts at n times this, and leaves a gap of a quarter. */
const stride = 4096;
const width = 3072;

const dotted = (address) => [24, 16, 8, 0].map((shift) => (address >>> shift) & 255).join('.');
const countryOf = (range) => String.fromCharCode(65 + ((range * 7) % 16), 65 + ((range * 11) % 15));
const addressOf = (number) => (number * 2_654_435_761) % (count * stride);
const answerFor = (address) => (address % stride < width ? countryOf(Math.floor(address / stride)) : null);

/** Resident bytes for each range beyond the idle process, once the server has gone quiet. */
async function bytesAfter(server, fill) {
  await server.untilQuiet();
  const idleBytes = server.residentBytes();
  await fill();
  await server.untilQuiet();
  await sleep(1000);
  return (server.residentBytes() - idleBytes) / count;
}

export async function ipRanges({ rounds, seconds }) {
  const [manymap, valkey] = [await startManymap('interval'), await startValkey('interval')];
  const entryOf = (range) => [
    { gte: dotted(range * stride), lte: dotted(range * stride + width - 1) },
    countryOf(range),
  ];
  const ours = await bytesAfter(manymap, async () => {
    await run(manymap, { op: 'create', name: 'geo', kind: 'RangeMap', options: { domain: 'ip' } });
    await load(manymap, bulkWrites({ op: 'putAll', name: 'geo' }, 'entries', count, entryOf));
    await run(manymap, { op: 'snapshot' });
  });
  // A range's score is its first address, and its member is its country and its last address.
  const memberOf = (range) => [
    'ZADD',
    'geo',
    range * stride,
    countryOf(range) + (range * stride + width - 1),
  ];
  const theirs = await bytesAfter(valkey, async () => {
    await new CommandFile().add(times(count, memberOf)).pipeTo(valkey);
    await valkeySays(valkey, 'MEMORY', 'PURGE');
  });

  const db = connect(manymap.url);
  const io = new Redis(valkey.port, '127.0.0.1', { enableAutoPipelining: true });
  const countries = db.rangeMap('geo');
  async function askValkey(text) {
    const address = text.split('.').reduce((sum, part) => sum * 256 + Number(part), 0);
    const [member] = await io.zrevrangebyscore('geo', address, '-inf', 'LIMIT', 0, 1);
    return Number(member.slice(2)) >= address ? member.slice(0, 2) : null;
  }
  const side = (lookUp) => () =>
    rateOf(
      seconds,
      inFlight,
      (number) => lookUp(dotted(addressOf(number))),
      (answer, number) => answer === answerFor(addressOf(number)),
    );
  const { rate } = await alternate(
    rounds,
    side((address) => countries.get(address)),
    side(askValkey),
  );
  await db.close();
  io.disconnect();
  for (const server of [manymap, valkey]) await server.stop();
  return { rate, bytes: { ours, theirs } };
}
