import { expect, test } from 'vitest';
import { type History, violations } from './history.js';

function soundHistory(): History {
  return {
    writes: [
      { log: 'log', value: 'a', startMs: 0, endMs: 10 },
      { log: 'log', value: 'b', startMs: 20, endMs: 30 },
      { log: 'log', value: 'unknown, stored', startMs: 1 },
      { log: 'log', value: 'unknown, absent', startMs: 2 },
    ],
    reads: [
      { log: 'log', length: 1, startMs: 21, endMs: 22 },
      { log: 'log', length: 2, startMs: 23, endMs: 24 },
      { log: 'log', length: 2, startMs: 25, endMs: 26 },
      { log: 'log', length: 3, startMs: 31, endMs: 32 },
    ],
    holds: [
      { token: 4, counted: 0, startMs: 0, endMs: 10 },
      { token: 9, counted: 1, startMs: 11, endMs: 20 },
    ],
    watches: [
      {
        log: 'log',
        steps: [{ length: 0 }, { length: 1, last: 'a' }, { length: 2, last: 'b' }],
        copy: ['a', 'b', 'unknown, stored'],
      },
    ],
    logs: { log: ['a', 'b', 'unknown, stored'] },
    counter: 2,
  };
}

test('a sound history passes', () => {
  expect(violations(soundHistory())).toEqual([]);
});

test.each([
  ['lost: b', ({ logs }) => logs.log.splice(1, 1)],
  ['doubled: b', ({ logs }) => logs.log.push('b')],
  ['invented: z', ({ logs }) => logs.log.push('z')],
  ['reordered write', ({ logs }) => logs.log.reverse()],
  ['stale read: log at length 0', ({ reads }) => Object.assign(reads[0], { length: 0 })],
  ['stale read: log at length 1', ({ reads }) => Object.assign(reads[2], { length: 1 })],
  ['dirty read', ({ reads }) => Object.assign(reads[3], { length: 4 })],
  ['two holders', ({ holds }) => Object.assign(holds[0], { endMs: 12 })],
  ['token did not rise', ({ holds }) => Object.assign(holds[1], { token: 4 })],
  ['lost update: holder 1', ({ holds }) => Object.assign(holds[1], { counted: 0 })],
  ['lost update: 2 holders', (history) => Object.assign(history, { counter: 1 })],
  ['wrong copy: log had z', ({ watches }) => Object.assign(watches[0].steps[1], { last: 'z' })],
  ['wrong copy: log differs', ({ watches }) => watches[0].copy.pop()],
  ['copy went back', ({ watches }) => watches[0].steps.reverse()],
])('the checker reports %s', (report, spoil) => {
  const history = soundHistory();
  spoil(history);
  expect(violations(history)).toContainEqual(expect.stringContaining(report));
});
