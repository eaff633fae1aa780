import { join } from 'node:path';
import type { Browser, Locator } from 'playwright-core';
import { expect, test } from 'vitest';
import { clientOf, codeOf, launchBrowser, root, runNode, upTo } from '../client/support.js';
import { spawnScript } from '../support/script.js';
import { callerOf, cleanUp, eventually, tempFolder } from '../support/server.js';

async function spawnClubhouse(dataDir: string, port = '0') {
  const script = spawnScript('examples/clubhouse/server.js', [], { DATA_DIR: dataDir, PORT: port });
  const [, url, adminToken] = await eventually(() => {
    expect(script.output()).toContain('with the token');
    return /is at (\S+)\n.* token (\w+)/.exec(script.output());
  });
  return { ...script, ...callerOf(url), admin: clientOf(`${url}/db`, { token: adminToken }) };
}

const reads = (locator: Locator, texts: unknown[]) =>
  eventually(async () => expect(await locator.allTextContents()).toEqual(texts));

/** A user in a browser context of their own. An uncaught error in it fails the test. */
async function signIn(browser: Browser, url: string, name: string) {
  const page = await browser.newPage();
  const faults: string[] = [];
  page.on('pageerror', (error) => faults.push(error.message));
  cleanUp(() => expect(faults).toEqual([]));
  await page.goto(url);
  await page.getByLabel('Your name').fill(name);
  await page.keyboard.press('Enter');
  const button = (text: string) => page.getByRole('button', { name: text });
  return {
    page,
    button,
    status: page.locator('output'),
    messages: page.locator('.chat li p'),
    online: page.locator('.online li'),
    top: page.locator('.scores li b'),
    rank: page.locator('.scores header small'),
    async say(text: string) {
      await page.getByLabel('Message').fill(text);
      await button('Send').click();
    },
  };
}

test('two users chat, see each other, score and book, across a restart of the server', async () => {
  const dataDir = tempFolder();
  const [server, browser] = await Promise.all([spawnClubhouse(dataDir), launchBrowser()]);
  const ann = await signIn(browser, server.url, 'ann');
  const bo = await signIn(browser, server.url, 'bo');
  await reads(ann.online, ['ann', 'bo']);

  const earlier = upTo(60).map((at) => ({ id: `${at}`, by: 'cy', text: `old ${at}`, at }));
  await server.admin.multimap('club:chat').putAll('ideas', earlier);
  await ann.say('<b>hello</b>');
  await reads(bo.messages, ['<b>hello</b>']);
  await bo.button('# ideas').click();
  await reads(
    bo.messages,
    upTo(50).map((back) => `old ${59 - back}`),
  );
  await bo.button('# lobby').click();

  const scores = server.admin.table('club:scores');
  await scores.putAll(upTo(11).map((number) => [`player ${number}`, 'points', 100 - number]));
  await ann.button('Roll the die').click();
  await reads(ann.rank, ['You are #12 of 12']);
  await scores.put('ann', 'points', 200, { merge: 'sum' });
  await reads(ann.rank, ['You are #1 of 12']);
  const top = ['ann', ...upTo(9).map((number) => `player ${number}`)];
  await reads(bo.top, top);

  await ann.button('09:00 free').click();
  await bo.button('09:00 ann').waitFor();
  expect(await bo.button('09:00 ann').isDisabled()).toBe(true);

  server.child.kill('SIGKILL');
  await reads(bo.status, ['reconnecting']);
  await bo.say('said while it was down');
  const restarted = await spawnClubhouse(dataDir, new URL(server.url).port);
  await reads(ann.messages, ['said while it was down', '<b>hello</b>']);
  await reads(bo.status, ['live']);
  await reads(bo.top, top);
  await ann.button('09:00 ann').click();
  await bo.button('09:00 free').click();
  await ann.button('09:00 bo').waitFor();

  await ann.page.setViewportSize({ width: 360, height: 640 });
  expect(await ann.page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
  await bo.button('Sign out').click();
  await reads(ann.online, ['ann']);
  restarted.child.kill('SIGTERM');
  expect((await restarted.ended).code).toBe(0);
}, 120_000);

test("a user's token changes only what is theirs, and points come only from the server", async () => {
  const server = await spawnClubhouse(tempFolder());
  const post = (path: string, body: object, headers = {}) =>
    server.request('POST', path, body, { 'content-type': 'application/json', ...headers });
  const tokens = await Promise.all(
    ['ann', 'bo'].map(async (name) => (await post('/token', { name })).body.token),
  );
  const [ann, bo] = tokens.map((token) => clientOf(`${server.url}/db`, { token }));
  const message = { id: '1', by: 'ann', text: 'mine', at: 0 };
  const slot = { gte: '2030-01-01T09:00:00Z', lt: '2030-01-01T10:00:00Z' };
  await ann.multimap('club:chat').put('lobby', message);
  await ann.rangeMap<string>('club:bookings').put(slot, 'ann');

  const attempts = [
    bo.multimap('club:chat').put('lobby', message),
    bo.multimap('club:chat').put('lobby', { ...message, by: 'bo', text: {} }),
    bo.multimap('club:chat').removeAll('lobby'),
    bo.multimap('club:online').put('everyone', 'ann'),
    bo.rangeMap<string>('club:bookings').put(slot, 'bo'),
    bo.rangeMap<string>('club:bookings').remove(slot),
    bo.table('club:scores').put('bo', 'points', 1000),
  ];
  expect(await Promise.all(attempts.map(codeOf))).toEqual(attempts.map(() => 'forbidden'));

  expect((await post('/token', { name: '' })).status).toBe(400);
  expect((await post('/roll', {})).status).toBe(401);
  const rolls = await Promise.all(
    upTo(2).map(() => post('/roll', {}, { authorization: `Bearer ${tokens[1]}` })),
  );
  expect(rolls.map(({ status }) => status).sort()).toEqual([200, 429]);
  expect(await ann.table('club:scores').get('bo', 'points')).toBe(
    rolls[0].body.points ?? rolls[1].body.points,
  );
});

test('the example type-checks against the built package', async () => {
  const tsc = join(root, 'node_modules/typescript/bin/tsc');
  expect(await runNode(join(root, 'examples/clubhouse'), tsc)).toEqual({ failed: false, output: '' });
});
