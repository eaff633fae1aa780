import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { compareJson } from '../../src/protocol/order.js';
import { openDiskStore } from '../../src/storage/disk/disk-store.js';
import { startEngine } from '../support/engine.js';

const folder = join(import.meta.dirname, '../vectors');
const files = readdirSync(folder).filter((name) => name.endsWith('.jsonl'));
const inOrder = (line, result) => (line.unordered ? result?.toSorted(compareJson) : result);

test.each(files)(
  "%s gives Guava's answers in process, across restarts from journal and snapshot",
  async (file) => {
    const directory = mkdtempSync(join(tmpdir(), 'manymap-'));
    onTestFinished(() => rmSync(directory, { recursive: true }));
    const open = async () => startEngine({ store: await openDiskStore({ directory, fsync: 'never' }) });
    const lines = readFileSync(join(folder, file), 'utf8')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    let db = await open();
    for (const [at, line] of lines.entries()) {
      const { result, error } = await db.send(line.command);
      const expected = { at, result: inOrder(line, line.result), code: line.error };
      expect({ at, result: inOrder(line, result), code: error?.code }, JSON.stringify(line.command)).toEqual(
        expected,
      );
      if (at % 50 === 49) {
        await db.engine.close(at % 100 === 49 ? 0 : 5000);
        db = await open();
      }
    }
    await db.engine.close(0);
    expect(db.resources.meter.usedBytes).toBe(0);
  },
);
