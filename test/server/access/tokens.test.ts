import { expect, test } from 'vitest';
import { Tokens } from '../../../src/server/access/tokens.js';
import { resolveSettings } from '../../../src/server/settings.js';
import { tempFile } from '../support.js';

test("a token's id is its own, on every server and whatever its rights, and does not hold the token", () => {
  const listed = ['first-secret', 'second-secret'].map((token) => ({ token, role: 'write' }));
  const tokensFile = tempFile(listed);
  const start = () => new Tokens(resolveSettings({ token: 'main-secret', tokensFile }));
  const idsIn = (tokens: Tokens) =>
    ['main', 'first', 'second'].map((name) => tokens.find(`${name}-secret`)?.rights.id);
  const tokens = start();
  const ids = idsIn(tokens);
  expect(new Set(ids).size).toBe(3);
  for (const id of ids) expect(id).toMatch(/^(?!.*secret)[\w-]{16}$/);
  tempFile(
    listed.reverse().map((entry) => ({ ...entry, role: 'read' })),
    tokensFile,
  );
  tokens.reload();
  expect([idsIn(tokens), idsIn(start())]).toEqual([ids, ids]);
});
