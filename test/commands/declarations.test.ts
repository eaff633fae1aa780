import { expect, test } from 'vitest';
import { z } from 'zod';
import { allCommands, commandsOf, sections } from '../../src/commands/index.js';
import { reachOf } from '../../src/commands/reach.js';
import { pathsOf } from '../../src/protocol/commands/paths.js';

test('the commands that share an op agree on how it runs', () => {
  const traitsOf = ({ declaration: { role, scope, holds, waits, overtakes, removes } }) => ({
    role,
    scope,
    holds,
    waits,
    overtakes,
    removes,
  });
  for (const command of allCommands)
    expect(traitsOf(command), command.op).toEqual(traitsOf(commandsOf(command.op)[0]));
});

test('every field says what it means', () => {
  const blank = allCommands.flatMap(({ op, declaration: { common, fields } }) =>
    Object.entries({ ...common, ...fields })
      .filter(([, field]) => !z.toJSONSchema(field, { io: 'input', unrepresentable: 'any' }).description)
      .map(([name]) => `${op}: ${name}`),
  );
  expect(blank).toEqual([]);
});

test.each([
  [{ op: 'get', name: 'a' }, 'read', ['a']],
  [{ op: 'noSuchOp', name: 'a' }, 'read', ['a']],
  [{ op: 'putAll', name: 'a', from: 'b' }, 'write', ['a', 'b']],
  [{ op: 'enclosesAll', name: 'a', from: 'b' }, 'read', ['a', 'b']],
  [{ op: 'copy', name: 'a', to: 'b' }, 'write', ['a', 'b']],
  [{ op: 'equals', name: 'a', other: 'b' }, 'read', ['a', 'b']],
  [
    { op: 'query', name: 'a', steps: [{ append: { name: 'b' } }, 7, { product: { name: 'c' } }] },
    'read',
    ['a', 'b', 'c'],
  ],
  [{ op: 'query', name: 'a', collect: { into: { name: 'b' } } }, 'write', ['a', 'b']],
  [
    { op: 'batch', commands: [{ op: 'size', name: 'a' }, null, { op: 'addAll', name: 'b', from: 'c' }] },
    'write',
    ['a', 'b', 'c'],
  ],
  [{ op: 'snapshot' }, 'admin', []],
])('the reach of %j', (command, role, names) => {
  expect(reachOf(command)).toMatchObject({ role, names });
});

test('a declaration tells which of its fields are keys', () => {
  const keysOf = ({ fields }) => pathsOf(z.object(fields), 'key').map((path) => path.join('.'));
  expect(keysOf(sections.multimap.putAll)).toEqual(['key', 'entries.*.0']);
  expect(keysOf(sections.table.put)).toEqual(['row', 'column']);
  expect(keysOf(sections.table.putAll)).toEqual(['cells.*.0', 'cells.*.1']);
  expect(keysOf(sections.multimap.keysOf)).toEqual([]);
});
