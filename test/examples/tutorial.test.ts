import { execSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { launchBrowser, projectWith, root } from '../client/support.js';
import { cleanUp, eventually } from '../support/server.js';

const text = readFileSync(join(root, 'docs/tutorial.md'), 'utf8');
const blocks = [...text.matchAll(/^```\w+\n(.*?)^```$/gms)].map(([, code]) => code);
const lineWith = (words: string) =>
  blocks.flatMap((code) => code.split('\n')).find((line) => line.includes(words));

/** The blocks that name their file in their first line. The server takes its port from the test. */
const files = Object.fromEntries(
  blocks
    .map((code) => [/^\/\/ (\S+)\n/.exec(code)?.[1], code.replace('3000', 'Number(process.argv[2])')])
    .filter(([name]) => name !== undefined),
);

async function spawnApp(cwd: string, port: string) {
  const child = spawn(process.execPath, ['server.js', port], { cwd, stdio: ['ignore', 'pipe', 'inherit'] });
  cleanUp(() => child.kill('SIGKILL'));
  const [line] = await once(child.stdout, 'data');
  return { child, url: new URL(String(line).replace('Open ', '')) };
}

test("the tutorial's files and commands make a chat that does what the tutorial says", async () => {
  const cwd = projectWith(files);
  for (const words of ['> secret.txt', 'npx esbuild']) execSync(lineWith(words), { cwd, stdio: 'pipe' });
  const [{ child, url }, browser] = await Promise.all([spawnApp(cwd, '0'), launchBrowser()]);
  const context = await browser.newContext();
  const [ann, bo] = await Promise.all([context.newPage(), context.newPage()]);
  await Promise.all([ann.goto(url.href), bo.goto(`${url.origin}/?name=bo`)]);
  const say = async (page: typeof ann, message: string) => {
    await page.getByLabel('Message').fill(message);
    await page.keyboard.press('Enter');
  };
  const boSees = (...texts: string[]) =>
    eventually(async () => expect(await bo.locator('h1, li, p').allTextContents()).toEqual(texts));

  await say(ann, 'hello');
  await boSees('lobby (live)', 'ann: hello', 'Most talkative: ann (1)');
  expect(await ann.evaluate(`(async () => { ${lineWith('a cake')} })().catch(({ code }) => code)`)).toBe(
    'forbidden',
  );

  child.kill('SIGINT');
  await once(child, 'close');
  await boSees('lobby (reconnecting)', 'ann: hello', 'Most talkative: ann (1)');
  await say(ann, 'still there?');
  await spawnApp(cwd, url.port);
  await boSees('lobby (live)', 'ann: hello', 'ann: still there?', 'Most talkative: ann (2)');
}, 120_000);
