import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { contentsOf, manymap } from '../storage/support.js';
import { spawnServer, startTestServer, tempFolder } from '../support/server.js';

const snapshot = 'snapshot-0000000002.mm';
const journal = 'journal-0000000002.mm';
const everything = { first: 2, large: 101, last: 2, late: 1 };
let original: string;

/** Three structures in a snapshot of several chunks, and then five appends, as kill -9 left them. */
beforeAll(async () => {
  const server = await spawnServer();
  const create = (name: string) => server.run({ op: 'create', name, kind: 'ListMultimap' });
  const put = (name: string, value: string) => server.run({ op: 'put', name, key: 'k', value });
  for (const name of ['first', 'large', 'last']) await create(name);
  for (let index = 0; index < 100; index++) await put('large', `<${index}>`.padEnd(10_000, '.'));
  for (const name of ['first', 'last']) await put(name, `old in ${name}`);
  await server.run({ op: 'snapshot' });
  for (const name of ['first', 'large', 'last']) await put(name, `new in ${name}`);
  await create('late');
  await put('late', 'new in late');
  await server.stop('SIGKILL');
  original = server.dataDir;
});

/** A copy of the folder, with `text` written over the start of `found` in one file. */
function spoiledCopy(name: string, found: string, text: string) {
  const dataDir = tempFolder();
  cpSync(original, dataDir, { recursive: true });
  const bytes = readFileSync(join(dataDir, name));
  bytes.write(text, bytes.indexOf(found));
  writeFileSync(join(dataDir, name), bytes);
  return dataDir;
}

async function repaired(dataDir: string) {
  const before = contentsOf(dataDir);
  const to = join(tempFolder(), 'repaired');
  const { code, output } = await manymap('repair', '--data-dir', dataDir, '--to', to);
  expect(code, output).toBe(0);
  expect(contentsOf(dataDir)).toEqual(before);
  const server = await startTestServer({ dataDir: to });
  const described: { name: string; size: number }[] = await server.run({ op: 'list' });
  return { output, server, sizes: Object.fromEntries(described.map(({ name, size }) => [name, size])) };
}

test('check passes a sound folder, mentions a torn tail, and changes nothing', async () => {
  const dataDir = spoiledCopy(journal, 'new in late', '???');
  const before = contentsOf(dataDir);
  const { code, output } = await manymap('check', dataDir);
  expect(output).toMatch(/is sound, with 4 structures.*torn tail: \d+ bytes/s);
  expect([code, contentsOf(dataDir)]).toEqual([0, before]);
});

test('check and serve both stop at damage, with its file, offset and remedy', async () => {
  const dataDir = spoiledCopy(journal, 'new in first', '?');
  for (const command of [['check'], ['serve', '--port', '0']]) {
    const { code, output } = await manymap(...command, '--data-dir', dataDir);
    expect(output).toContain(`${join(dataDir, journal)}, offset 36:`);
    expect(output).toContain(`manymap repair --data-dir ${dataDir}`);
    expect(code).toBe(1);
  }
});

test('check refuses a folder without data, and one that a server is using', async () => {
  expect((await manymap('check', tempFolder())).output).toContain('holds no Manymap data');
  const { dataDir } = await startTestServer();
  expect((await manymap('check', dataDir)).output).toContain('in use');
});

test.each([
  ['a byte of the journal', journal, 'new in large', '?'],
  ['a bit of the snapshot', snapshot, '<50>', '='],
  ["a file's header", snapshot, 'MANYMAP', '???????'],
])('repair loses nothing to %s', async (_what, name, found, text) => {
  const { output, sizes, server } = await repaired(spoiledCopy(name, found, text));
  expect(output).toMatch(/mended: .*offset.*lost: nothing/s);
  expect(sizes).toEqual(everything);
  const values = await server.run({ op: 'get', name: 'large', key: 'k' });
  expect([values[50].slice(0, 4), values[100]]).toEqual(['<50>', 'new in large']);
});

test('repair keeps the journal up to wider damage, and names what lost commits', async () => {
  const { output, sizes } = await repaired(spoiledCopy(journal, 'new in large', '????????'));
  expect(sizes).toEqual({ first: 2, large: 100, last: 1 });
  expect(output).toContain('lost commits include some to: last, late');
});

test('wider damage to the snapshot costs only a part of the structure stored there', async () => {
  const { output, sizes } = await repaired(spoiledCopy(snapshot, '<50>', '????????'));
  expect(sizes).toEqual({ ...everything, large: expect.toSatisfy((size) => size > 50 && size < 100) });
  expect(output).toContain('kept, but perhaps incomplete: large\n');
});

test('without the snapshot, repair keeps what the journal made and names the rest', async () => {
  const dataDir = spoiledCopy(snapshot, 'MANYMAP', '');
  rmSync(join(dataDir, snapshot));
  const { output, sizes } = await repaired(dataDir);
  expect(sizes).toEqual({ late: 1 });
  expect(output).toContain('lost structures: first, large, last\n');
});

test('repair never writes in place, or into a used folder', async () => {
  const dataDir = spoiledCopy(journal, 'new in first', '?');
  const before = [contentsOf(dataDir), contentsOf(original)];
  for (const to of [dataDir, join(dataDir, 'inside'), original]) {
    expect((await manymap('repair', dataDir, '--to', to)).output).toMatch(/never writes in|not empty/);
  }
  expect([contentsOf(dataDir), contentsOf(original)]).toEqual(before);
});
