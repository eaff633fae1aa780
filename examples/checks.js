// What the examples share: reaching the server, sending in slices and counting checks.
import { isDeepStrictEqual } from 'node:util';
import { connect } from 'manymap/client';

export function connectFromEnvironment() {
  const { MANYMAP_URL = 'http://127.0.0.1:7420', MANYMAP_TOKEN } = process.env;
  return connect(MANYMAP_URL, { token: MANYMAP_TOKEN, timeoutMs: 120_000 });
}

export function* slices(items, length) {
  for (let at = 0; at < items.length; at += length) yield items.slice(at, at + length);
}

/**
 * Compares the server's answer with the expected one for each `[question, expected]`, and prints the
 * count. A difference makes the program exit with 1. Calls that are made together share a frame.
 */
export async function check(what, cases, ask, callsAtOnce = 500) {
  const wrong = [];
  for (const slice of slices(cases, callsAtOnce)) {
    const answers = await Promise.all(slice.map(([question]) => ask(question)));
    wrong.push(...slice.filter(([, expected], at) => !isDeepStrictEqual(answers[at], expected)));
  }
  console.log(`${what}: ${cases.length} checked, ${wrong.length} wrong`);
  for (const [question] of wrong.slice(0, 3)) console.log(`  wrong for ${JSON.stringify(question)}`);
  if (wrong.length > 0 || cases.length === 0) process.exitCode = 1;
}
