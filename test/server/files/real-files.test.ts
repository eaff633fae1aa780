import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { startTestServer } from '../../support/server.js';

const server = await startTestServer({ memory: true });
const fixture = (file: string) => readFileSync(new URL(`../../fixtures/files/${file}`, import.meta.url));
const linesOf = (text: string) => text.split('\n').filter(Boolean);
const cases = linesOf(String(fixture('expected.jsonl'))).map((line, at) => ({ at, ...JSON.parse(line) }));
const sorted = (items: unknown[]) => items.map((item) => JSON.stringify(item)).sort();

test.each(cases)('$at: $file as a $kind', async ({ at, file, kind, options, query, expect: outcomes }) => {
  const parameters = new URLSearchParams({ kind, options: JSON.stringify(options ?? {}), ...query });
  const { body } = await server.request('POST', `/v1/structures/s${at}/import?${parameters}`, fixture(file));
  const exported = await server.request('GET', `/v1/structures/s${at}/export`);
  if (body.error !== undefined) {
    const causes = [outcomes.errorContains, outcomes.orErrorContains].filter(Boolean);
    expect(
      causes.filter((cause) => body.error.message.includes(cause)),
      body.error.message,
    ).not.toEqual([]);
    expect(exported.status).toBe(404);
    return;
  }
  const items = sorted(linesOf(exported.text).map((line) => JSON.parse(line)));
  const { notes } = body.result.detected;
  if (!notes.some((note) => note.includes(outcomes.orNoteContains ?? '\0'))) {
    expect(items, notes.join('\n')).toEqual(sorted(outcomes.items ?? []));
  }
});
