import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { compareJson } from '../../src/protocol/order.js';
import { type Loose, startTestServer, type TestServer } from '../support/server.js';
import { openSocket } from '../support/socket.js';

const folder = new URL('../vectors/', import.meta.url);
const files = readdirSync(folder).filter((name) => name.endsWith('.jsonl'));

const transports: Record<string, (server: TestServer, commands: Loose[]) => Promise<Loose[]>> = {
  async 'one HTTP request each'(server, commands) {
    const replies = [];
    for (const command of commands) replies.push(await server.send(command));
    return replies;
  },
  'one HTTP array': (server, commands) => server.send(commands),
  async 'a WebSocket, sent without waiting'(server, commands) {
    return Promise.all(commands.map((await openSocket(server.url)).send));
  },
};

async function stateOf(server: TestServer) {
  const views = (kind: string) =>
    kind === 'RangeSet'
      ? ['asRanges']
      : kind.endsWith('Table')
        ? ['cellSet', 'columnMap']
        : ['entries', kind === 'RangeMap' ? 'complement' : 'asMap'];
  const described: Loose[] = await server.run({ op: 'list' });
  const reads = described.flatMap(({ name, kind }) => views(kind).map((op) => ({ op, name })));
  return { structures: described.map(({ bytes, ...rest }) => rest), contents: await server.send(reads) };
}

describe.each(Object.keys(transports))("Guava's answers over %s", (transport) => {
  test.each(files)('%s, and the same state after a restart', async (file) => {
    const lines = readFileSync(new URL(file, folder), 'utf8')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    const server = await startTestServer({ fsync: 'never' });
    const replies = await transports[transport](
      server,
      lines.map(({ command }) => command),
    );
    expect(replies).toHaveLength(lines.length);
    for (const [at, { result, error, unordered }] of lines.entries()) {
      const arranged = (items: Loose) => (unordered ? items?.toSorted(compareJson) : items);
      const got = { result: arranged(replies[at].result), error: replies[at].error?.code };
      expect(got, `line ${at + 1}`).toEqual({ result: arranged(result), error });
    }
    const before = await stateOf(server);
    expect(before.structures).not.toEqual([]);
    await server.close();
    expect(await stateOf(await startTestServer({ dataDir: server.dataDir }))).toEqual(before);
  });
});
