import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { clientOf, proxyTo, transports } from '../client/support.js';
import { seeded } from '../support/random.js';
import { cleanUp, startTestServer, tempFolder } from '../support/server.js';
import { Ledger } from './ledger.js';

const capBytes = 4 * 2 ** 20;
/** The server lets writes to shared pages pass its cap by a quarter. Only large deletes, which no action makes, get more. */
export const mostMemoryBytes = capBytes * 1.25;

/** Both tokens write in one group, so they share its idempotency keys. Only the owner may touch `a:secret…`. */
const tokens = [
  { label: 'owner', token: 'the-owner-token', role: 'write', names: ['a:*'] },
  { label: 'guest', token: 'the-guest-token', role: 'write', names: ['a:open*'] },
];

const structures = {
  'a:open': 'ListMultimap',
  'a:open.locked': 'ListMultimap',
  'a:open.sums': 'Table',
  'a:open.brief': 'ListMultimap',
  'a:open.bulk': 'ListMultimap',
  'a:open.cells': 'Table',
  'a:secret': 'ListMultimap',
  'a:secret.cells': 'Table',
};

/** A real server, and a real client for each token and transport, each behind a link of its own. */
export async function startWorld(seed: number) {
  const realNow = Date.now;
  const clock = { stepMs: 0 };
  Date.now = () => realNow() + clock.stepMs;
  cleanUp(() => {
    Date.now = realNow;
  });

  const tokensFile = join(tempFolder(), 'tokens.json');
  writeFileSync(tokensFile, JSON.stringify(tokens));
  // A small window fills the clients' queues without thousands of calls.
  const limits = { maxInFlight: 64 };
  const server = await startTestServer({ token: 'the-admin-token', tokensFile, maxMemory: capBytes, limits });
  for (const [name, kind] of Object.entries(structures)) await server.run({ op: 'create', name, kind });

  const actors = await Promise.all(
    tokens.flatMap(({ label, token }) =>
      transports.map(async (transport) => {
        const link = await proxyTo(server.url);
        const db = clientOf(link.url, { token, transport, heartbeatMs: 100 });
        const live = db.multimap('a:open').watch({ op: 'get', key: 'log' });
        const bulk = db.multimap('a:open.bulk').watch({ op: 'keySet' });
        await Promise.all([live.ready, bulk.ready]);
        return { name: `${label} over ${transport}`, isOwner: label === 'owner', link, db, live };
      }),
    ),
  );
  return {
    random: seeded(seed),
    clock,
    server,
    actors,
    ledger: new Ledger(),
    violations: [] as string[],
    /** For each entry that expires soon, a time by which it must have, on the clock of `performance.now`. */
    goneBy: new Map<string, number>(),
    /** The last command that the owner sent under a key of its own choice. */
    keyed: undefined as { op: string; commands: unknown[] } | undefined,
  };
}

export type World = Awaited<ReturnType<typeof startWorld>>;
export type Actor = World['actors'][number];
