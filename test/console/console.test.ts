import { gzipSync } from 'node:zlib';
import Fastify from 'fastify';
import type { Browser, Locator } from 'playwright-core';
import { beforeAll, expect, test } from 'vitest';
import { manymapPlugin } from '../../src/index.js';
import { clientOf, launchBrowser, upTo } from '../client/support.js';
import { tempFile } from '../server/support.js';
import { cleanUp, eventually, spawnServer, startTestServer } from '../support/server.js';

let browser: Browser;
beforeAll(async () => {
  browser = await launchBrowser();
});

/** Opens a page, and fails the test if it throws, breaks its policy or asks another origin for anything. */
async function visit(url: string) {
  const page = await browser.newPage();
  const faults = [];
  const traffic = { receivedBytes: 0 };
  page.on('pageerror', (error) => faults.push(error.message));
  page.on(
    'console',
    (message) => /Content Security Policy|Trusted/.test(message.text()) && faults.push(message.text()),
  );
  page.on(
    'request',
    (request) => request.url().startsWith(new URL(url).origin) || faults.push(request.url()),
  );
  page.on('websocket', (socket) => {
    socket.on('framereceived', ({ payload }) => {
      traffic.receivedBytes += payload.length;
    });
  });
  cleanUp(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.goto(url);
  const button = (name: string) => page.getByRole('button', { name, exact: true });
  /** Presses a key once the control that it stands for is there. */
  const shortcut = async (key: string) => {
    await page.locator(`[data-shortcut="${key}"]`).waitFor();
    await eventually(async () => {
      await page.keyboard.press(key);
      expect(await page.evaluate(() => document.activeElement.tagName)).not.toBe('BODY');
    });
  };
  /** Types each text, with Tab between them and Enter at the end. */
  const type = async (...texts: string[]) => {
    for (const [index, text] of texts.entries()) {
      await page.keyboard.type(text);
      await page.keyboard.press(index === texts.length - 1 ? 'Enter' : 'Tab');
    }
  };
  return { page, button, shortcut, type, traffic };
}

async function start(options = {}) {
  const server = await startTestServer({ memory: true, ...options });
  return { server, db: clientOf(server.url, { token: options.token }) };
}

const reads = (locator: Locator, texts: string[]) =>
  eventually(async () => expect(await locator.allTextContents()).toEqual(texts));
const holds = (locator: Locator, text: string | RegExp) =>
  eventually(async () => expect(await locator.innerText()).toMatch(text));
const becomes = (read: () => Promise<unknown>, value: unknown) =>
  eventually(async () => expect(await read()).toEqual(value));

test('the files need no token and carry a strict policy, and the page asks for the token', async () => {
  const { server, db } = await start({ token: 'the-right-token' });
  await db.multimap('tags').create();
  for (const path of ['/', '/console/main.js', '/console/main.css', '/console/icon.svg']) {
    const { status, headers } = await fetch(server.url + path);
    expect(status).toBe(200);
    expect(headers.get('content-security-policy')).toMatch(/^default-src 'none'(?!.*unsafe)/);
  }
  const { page, button, type } = await visit(server.url);
  await page.getByLabel('Token').waitFor();
  await type('a-wrong-token');
  await holds(page.getByRole('alert'), /token/);
  await page.getByLabel('Token').fill('the-right-token');
  await button('Sign in').click();
  await reads(page.locator('nav .name'), ['tags']);
  await page.reload();
  await reads(page.locator('nav .name'), ['tags']);
  expect(page.url()).not.toContain('token');
  await button('Sign out').click();
  await page.getByLabel('Token').waitFor();
});

test('a token that is told no sizes or figures is shown none', async () => {
  const tokensFile = tempFile([{ token: 'narrow', role: 'read', keys: ['ann'] }]);
  const { server, db } = await start({ token: 'the-right-token', tokensFile });
  await db.multimap('tags').create();
  const { page, button } = await visit(server.url);
  await page.getByLabel('Token').fill('narrow');
  await button('Sign in').click();
  await page.locator('nav .name').click();
  await holds(page.locator('.heading p'), /^revision/);
  expect(await page.locator('body').innerText()).not.toMatch(/NaN|undefined/);
});

test('with the keyboard alone, a table is made, filled, edited and followed', async () => {
  const { server, db } = await start();
  const { page, shortcut, type } = await visit(server.url);
  const marks = db.table('marks');
  await shortcut('n');
  await type('marks', 'Tree', '', '', '');
  await holds(page.locator('.heading'), /marks\s+TreeTable/);
  await shortcut('a');
  await type('ann', 'math', '90');
  await marks.put('bo', 'art', '75');
  await reads(page.locator('.grid th'), ['art', 'math', 'ann', 'bo']);
  await reads(page.locator('.grid tbody td'), ['', '90', '"75"', '']);

  for (const key of ['Tab', 'Tab', 'ArrowRight', 'Enter']) await page.keyboard.press(key);
  await type('18446744073709551615');
  await reads(page.locator(':focus'), ['18446744073709551615']);
  for (const key of ['ArrowDown', 'ArrowLeft', 'Delete']) await page.keyboard.press(key);
  await becomes(() => marks.cellSet(), [['ann', 'math', 2n ** 64n - 1n]]);

  await page.getByRole('button', { name: 'Transpose' }).press('Enter');
  await reads(page.locator('.grid th'), ['ann', 'math']);
});

test("a family's own option is set in the dialog and shown as a badge", async () => {
  const { server } = await start();
  const { page, button } = await visit(server.url);
  for (const [kind, setOption, badge] of [
    ['ListMultimap', () => page.getByLabel('Values kept').fill('50'), 'last 50 kept'],
    ['Table', () => page.getByLabel('Rank the values').check(), 'values ranked'],
  ] as const) {
    await button('New structure').click();
    await page.getByLabel('Name', { exact: true }).fill(kind);
    await page.getByLabel('Kind').selectOption(kind);
    await page.getByText('More options').click();
    await setOption();
    await button('Create').click();
    await reads(page.locator('.heading .badge'), [kind, badge]);
  }
});

test('a list is edited at the place clicked, and a refused edit says why', async () => {
  const { server, db } = await start();
  const list = db.multimap('list');
  await list.create('ListMultimap');
  await list.putAll('k', ['a', 'b', 'a']);
  const { page, button, type } = await visit(`${server.url}/#list`);
  await button('k: a').last().click();
  await type('{"n":1}');
  await reads(page.locator('.chips .value'), ['a', 'b', '{"n":1}']);
  await button('Remove b').click();
  await becomes(() => list.get('k'), ['a', { n: 1 }]);

  const { token } = await list.lock();
  await reads(page.locator('.badge.locked'), ['locked', 'locked']);
  await holds(page.locator('.figures'), /1\s+held, 0 waiting/);
  await button('Remove a').click();
  await holds(page.getByRole('alert'), /locked/);
  await list.unlock(token);
  await button('Drop').click();
  await page.getByRole('dialog').getByRole('button', { name: 'Drop' }).click();
  await becomes(() => db.list(), []);
});

test('broken JSON is refused in a field, in an editor and in the dialog, and can be corrected', async () => {
  const { server, db } = await start();
  const table = db.table('table');
  await table.create();
  await table.put('r', 'c', 1);
  const { page, button, shortcut, type } = await visit(`${server.url}/#table`);
  await shortcut('a');
  await type('r', 'd', '{"n":');
  await holds(page.getByRole('alert'), /not valid JSON/);
  await button('Dismiss').click();
  await button('r, c: 1').click();
  await type('[1,2');
  await holds(page.getByRole('alert'), /not valid JSON/);
  expect(await table.cellSet()).toEqual([['r', 'c', 1]]);
  await type(']');
  await button('r, c: [1,2]').click();
  await page.getByLabel('JSON').fill('[1,,2]');
  await button('Save').click();
  await holds(page.getByRole('dialog'), /not valid JSON/);
  expect(await table.cellSet()).toEqual([['r', 'c', [1, 2]]]);
  await page.getByLabel('JSON').fill('"[draft]"');
  await button('Save').click();
  await becomes(() => table.cellSet(), [['r', 'c', '[draft]']]);
});

test('objects are shown as columns, where entries are sorted by a member and one member is edited', async () => {
  const { server, db } = await start();
  const orders = db.multimap('orders');
  await orders.create('ListMultimap');
  await orders.putEntries([
    ['ann', { item: 'desk', 'a/b': 250 }],
    ['ann', { item: 'pen', 'a/b': 2 }],
    ['bo', { item: 'lamp', 'a/b': 40 }],
  ]);
  const { page, button, type } = await visit(`${server.url}/#orders`);
  await reads(page.locator('thead th'), ['Key', 'a/b', 'item']);
  await reads(page.locator('tbody .value'), ['ann', '250', 'desk', '2', 'pen', 'bo', '40', 'lamp']);
  await button('a/b').click();
  await reads(page.locator('tbody .number'), ['2', '40', '250']);
  await button('ann, a/b: 2').click();
  await type('99');
  await reads(page.locator('tbody .number'), ['40', '99', '250']);
  expect(await orders.get('ann')).toEqual([
    { item: 'desk', 'a/b': 250 },
    { item: 'pen', 'a/b': 99 },
  ]);
});

test("a table is sorted by a column's values, or by a member of them, and stays so as they change", async () => {
  const { server, db } = await start();
  const marks = db.table('marks');
  await marks.create();
  for (const [name, math, age] of [
    ['ann', 9, 30],
    ['bo', 100, 10],
    ['cy', 20, 20],
  ]) {
    await marks.putAll([
      [name, 'math', math],
      [name, 'about', { age }],
    ]);
  }
  const { page, button } = await visit(`${server.url}/#marks`);
  const rows = page.getByRole('rowheader');
  await button('math').click();
  await reads(rows, ['ann', 'cy', 'bo']);
  await button('math').click();
  await reads(rows, ['bo', 'cy', 'ann']);
  await marks.put('ann', 'math', 50);
  await reads(rows, ['bo', 'ann', 'cy']);
  await button('bo, math: 100').focus();
  for (const key of ['ArrowRight', 'ArrowUp', 'Enter']) await page.keyboard.press(key);
  await reads(rows, ['bo', 'cy', 'ann']);
  await button('Sorted by about · age ×').click();
  await reads(rows, ['ann', 'bo', 'cy']);
});

test('on a phone, the list and a structure take turns, and no page is wider than the screen', async () => {
  const { server, db } = await start();
  const long = 'long '.repeat(60).trim();
  const [tags, grid, words] = [db.multimap('tags'), db.table('grid'), db.rangeSet<string>('words')];
  await Promise.all([tags.create(), grid.create(), words.create('string')]);
  await Promise.all([tags.put(long, long), grid.put(long, long, { long }), words.add({ gte: long })]);
  const { page } = await visit(server.url);
  await page.setViewportSize({ width: 360, height: 640 });
  for (const name of ['tags', 'grid', 'words']) {
    await page.getByRole('link', { name }).click();
    await page.locator('main .value').first().waitFor();
    expect(await page.getByRole('navigation').isVisible()).toBe(false);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
    await page.getByRole('link', { name: 'Structures' }).click();
  }
});

test('a range set is drawn to scale, with its open and closed ends', async () => {
  const { server, db } = await start();
  const set = db.rangeSet('set');
  await set.create();
  await set.add({ gte: 0, lt: 10 });
  const { page, button, shortcut, type } = await visit(`${server.url}/#set`);
  await shortcut('a');
  await type('20', '40');
  await reads(page.locator('.ranges .value'), ['[0, 10)', '[20, 40]']);
  const dots = await page
    .locator('.number-line circle')
    .evaluateAll((all) => all.map((dot) => [dot.getAttribute('class'), dot.cx.baseVal.value]));
  expect(dots).toEqual([
    ['closed', 80],
    ['open', 290],
    ['closed', 500],
    ['closed', 920],
  ]);
  await set.add({ gt: 50 });
  await button('Remove [0, 10)').click();
  await reads(page.locator('.ranges .value'), ['[20, 40]', '(50, ∞)']);
});

test('a range map is drawn as labelled spans, which a put cuts back', async () => {
  const { server, db } = await start();
  const map = db.rangeMap('map');
  await map.create();
  await map.put({ gte: 0, lt: 40 }, '<b>ann</b>');
  const { page, button, shortcut } = await visit(`${server.url}/#map`);
  await shortcut('a');
  for (const [name, text] of Object.entries({ From: '20', To: '40', Value: 'bo' }))
    await page.getByPlaceholder(name, { exact: true }).fill(text);
  await button('Put').click();
  await reads(page.locator('.number-line .band text'), ['<b>ann</b>', 'bo']);
  await reads(page.locator('tbody th .value'), ['[0, 20)', '[20, 40]']);
  await button('Remove [0, 20)').click();
  await reads(page.locator('.number-line .band text'), ['bo']);
});

test('data is only ever text', async () => {
  const { server, db } = await start();
  const markup = '<img src=x onerror=alert(1)>';
  const [tags, grid, words] = [db.multimap('tags'), db.table('grid'), db.rangeSet<string>('words')];
  await Promise.all([tags.create(), grid.create(), words.create('string')]);
  await Promise.all([tags.put(markup, markup), grid.put(markup, markup, markup), words.add({ gte: markup })]);
  const { page } = await visit(server.url);
  for (const [name, texts] of [
    ['tags', [markup, markup]],
    ['grid', [markup, markup, markup]],
    ['words', [`[${markup}, ∞)`]],
  ]) {
    await page.getByRole('link', { name }).click();
    await reads(page.locator('main .value'), texts);
    expect(await page.locator('main img').count()).toBe(0);
  }
});

test("a query's result stays live, and its faults are explained", async () => {
  const { server, db } = await start();
  const scores = db.table('scores');
  await scores.create();
  await scores.putAll(upTo(1500).map((number) => [`p${number}`, 'points', number]));
  const { page, button } = await visit(`${server.url}/#scores`);
  await button('Query').click();
  const run = async (query: unknown) => {
    await page.getByRole('textbox', { name: 'Query' }).fill(JSON.stringify(query));
    await page.keyboard.press('Control+Enter');
  };
  const view = { op: 'column', column: 'points' };
  await run({ view, steps: [{ sort: { path: '/1', descending: true } }, { limit: 2 }] });
  await reads(page.locator('.result tbody .value'), ['p1499', '1499', 'p1498', '1498']);
  await scores.put('p7', 'points', 2000);
  await reads(page.locator('.result tbody .value'), ['p7', '2000', 'p1499', '1499']);
  await run({ view: { op: 'size' } });
  await reads(page.locator('output'), ['1500']);
  await scores.remove('p7', 'points');
  await reads(page.locator('output'), ['1499']);

  for (const [query, fault] of [
    [{ view }, /over 1,000 items/],
    [{ view, steps: [{ partition: 100 }] }, /partition/],
    [{ view, step: [] }, /but not step/],
    [{ view, collect: { into: { name: 'copy', kind: 'HashMultimap' } } }, /into/],
  ] as const) {
    await run(query);
    await holds(page.getByRole('alert'), fault);
  }
  await becomes(async () => (await db.info()).subscriptions, 0);
  expect(await db.list()).toHaveLength(1);
});

test('every example of the query panel can be watched', async () => {
  const { server, db } = await start();
  const kinds = ['HashMultimap', 'Table', 'RangeSet', 'RangeMap'];
  for (const kind of kinds) await db.command({ op: 'create', name: kind, kind });
  const { page, button } = await visit(server.url);
  for (const name of kinds) {
    await page.getByRole('link', { name }).click();
    await holds(page.locator('.heading h2'), name);
    await button('Query').click();
    await button('Run').waitFor();
    const examples = await page.locator('.query [type=button]').all();
    expect(examples).toHaveLength(3);
    for (const example of examples) {
      await example.click();
      await reads(page.locator('.result .pulse'), ['live']);
    }
  }
});

test('commands run, fail with their code, and can be recalled', async () => {
  const { server } = await start();
  const { page, shortcut, type } = await visit(server.url);
  await shortcut('c');
  await type('{"op":"size","name":"tags"}');
  await holds(page.getByRole('log'), /not_found: /);
  await type('{"op":"create","name":"tags","kind":"Table"}');
  await reads(page.locator('nav .name'), ['tags']);
  for (const key of ['ArrowUp', 'ArrowUp', 'Enter']) await page.keyboard.press(key);
  await holds(page.getByRole('log'), /\{"result":0,"revision":\d+\}/);
  await type('{"op":');
  await holds(page.getByRole('log'), /invalid_json: /);
});

test('a dropped file is imported, after an option is corrected', async () => {
  const { server, db } = await start({ token: 'the-right-token' });
  const { page, button, type } = await visit(server.url);
  await page.getByLabel('Token').waitFor();
  await type('the-right-token');
  const dataTransfer = await page.evaluateHandle(() => {
    const transfer = new DataTransfer();
    transfer.items.add(new File(['pupil;math;art\r\nann;90;75\r\n'], 'term marks.csv'));
    return transfer;
  });
  await eventually(async () => {
    await page.dispatchEvent('.workspace', 'drop', { dataTransfer });
    expect(await page.getByRole('dialog').count()).toBe(1);
  });
  await page.getByLabel('Kind').selectOption('Table');
  await page.getByLabel('Options').fill('layout=broad');
  await page.keyboard.press('Enter');
  await holds(page.getByRole('alert'), /layout/);
  await page.getByLabel('Options').fill('layout=wide types=auto');
  await page.keyboard.press('Enter');
  await holds(page.getByRole('dialog'), /Items read: 2.*delimiter\s+";"/s);
  await button('Done').click();
  await reads(page.locator('.grid tbody td'), ['90', '75']);
  expect(await db.table('term_marks').row('ann')).toEqual([
    ['math', 90],
    ['art', 75],
  ]);
});

test('an import is previewed with its notes, and stores nothing until it is confirmed', async () => {
  const { server, db } = await start();
  const { page, button } = await visit(server.url);
  await button('Import').first().click();
  const dialog = page.getByRole('dialog');
  const buffer = gzipSync('Obst,<b>Farbe</b>\nkiwi,grün\n# a, b\n');
  await dialog
    .getByLabel('File')
    .setInputFiles({ name: 'fruit.csv.gz', mimeType: 'application/gzip', buffer });
  await holds(dialog.getByLabel('Preview'), /Items in the file: 3.*Note: line 3.*comments=true.*<b>Farbe/s);
  await dialog.getByLabel('Options').fill('header=true comments=true');
  await reads(dialog.getByRole('listitem'), ['["kiwi","grün"]']);
  expect(await server.run({ op: 'list' })).toEqual([]);
  await dialog.getByRole('button', { name: 'Import' }).click();
  await button('Done').click();
  expect(await db.multimap('fruit').entries()).toEqual([['kiwi', 'grün']]);
});

test('of a million entries only a window is fetched, and it stays current', async () => {
  const server = await spawnServer(['--memory']);
  const db = clientOf(server.url);
  const big = db.multimap('big');
  await big.create();
  await big.putAll('crowded', upTo(500_000));
  for (const part of upTo(10))
    await big.putEntries(upTo(50_000).map((number) => [`key:${part}:${number % 5000}`, number]));
  const { page, button, traffic } = await visit(`${server.url}/#big`);
  await holds(page.locator('.heading'), /1,000,000 entries/);
  await button('499,988 more').click();
  await button('Next values').click();
  await big.remove('crowded', 0);
  await reads(page.locator('.chips .value').first(), ['101']);
  await button('All keys').click();
  await button('Next keys').click();
  await reads(page.getByRole('rowheader').first(), ['key:0:24']);
  await page.getByLabel('Find a key').fill('key:9:4999');
  await reads(page.getByRole('rowheader'), ['key:9:4999']);
  await big.put('key:9:4999', 'new');
  await reads(page.locator('.chips .value').last(), ['new']);
  await holds(page.locator('.figures'), /Memory\s+[\d.]+ MiB/i);
  expect(traffic.receivedBytes).toBeLessThan(500_000);
  expect((await db.info()).cursors).toBe(0);
});

test('a wide, sparse table shows the columns of its visible rows', async () => {
  const { server, db } = await start();
  const wide = db.table('wide');
  await wide.create();
  await wide.putAll(upTo(2000).map((number) => [`r${number >> 4}`, `c${number}`, number]));
  const { page, button } = await visit(`${server.url}/#wide`);
  await page.getByLabel('Find a row').fill('r124');
  await reads(page.getByRole('rowheader'), ['r124']);
  await button('Next columns').click();
  await reads(page.locator('.grid tbody td'), ['1994', '1995', '1996', '1997', '1998', '1999']);
});

test('the console says when the server is away, and carries on when it is back', async () => {
  const { server, db } = await start({ memory: false });
  await db.multimap('tags').create();
  const { page } = await visit(`${server.url}/#tags`);
  await reads(page.locator('.status'), ['Live']);
  await server.close();
  await reads(page.locator('.status'), ['Reconnecting']);
  await startTestServer({ dataDir: server.dataDir, port: Number(new URL(server.url).port) });
  await db.multimap('tags').put('k', 'back');
  await reads(page.locator('.chips .value'), ['back']);
  await reads(page.locator('.status'), ['Live']);
});

test("it works under an application's prefix, with or without the last slash", async () => {
  const app = Fastify({ forceCloseConnections: true });
  cleanUp(() => app.close());
  await app.register(manymapPlugin, { prefix: '/data', memory: true });
  const url = `${await app.listen({ host: '127.0.0.1', port: 0 })}/data`;
  await clientOf(url).multimap('tags').create();
  const { page } = await visit(url);
  await reads(page.locator('nav .name'), ['tags']);
});
