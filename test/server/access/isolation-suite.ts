import { describe, expect, test } from 'vitest';
import { socketCommands } from '../../../src/commands/general.js';
import { allCommands } from '../../../src/commands/index.js';
import { step } from '../../../src/commands/query.js';
import { families, familyOf } from '../../../src/kinds/registry.js';
import { isWatchable, restRoot, restRoutes } from '../../../src/server/rest/table.js';
import { openEvents } from '../../support/event-stream.js';
import { seeded, seeds } from '../../support/random.js';
import type { Loose, TestServer } from '../../support/server.js';
import { openSocket } from '../../support/socket.js';
import { create } from '../support.js';
import { Sampler } from './samples.js';
import { userAt } from './users.js';

/**
 * Ann's grant covers only her own key, and the key `ada`, which starts empty. Everything that is declared is sent for her to two structures: one that she
 * has to herself, and one in which others have data too. If she cannot tell the two apart she has seen nothing of
 * theirs, and theirs must stay as it was. `serverFor` takes `secret`'s tokens.
 */
export function isolationSuite(serverFor: (name: string) => Promise<TestServer>, kinds: readonly string[]) {
  describe.each(kinds.flatMap((kind) => seeds(1).map((seed) => [kind, seed] as const)))(
    'a %s, with the seed %i',
    (kind, seed) => {
      const family = familyOf(kind);
      const hasKeys = family === 'multimap' || family === 'table';
      const declared = allCommands.filter(
        ({ declaration: { kinds, holds, scope } }) =>
          (kinds?.includes(kind) ?? true) && holds === undefined && scope !== 'connection',
      );
      const start = async (label: string) => {
        const group = `${label}${kind}${seed}`;
        return makeWorlds(await serverFor(group), group, kind, seed);
      };

      test('no command shows or changes the key of another, alone or in a batch or pipeline', async () => {
        const worlds = await start('commands');
        for (const each of declared) {
          const { op, declaration } = each;
          const { confinedTo, scope } = declaration;
          const commands = worlds.sampler.commands(each, confinedTo ? 24 : 6);
          const forms: object[][] = [commands];
          if (scope === 'contents') {
            forms.push(commands.map((command) => ({ op: 'batch', commands: [command] })));
            forms.push([{ op: 'pipeline', commands }]);
          }
          if (declaration.each) {
            const items = commands.map((command) => declaration.each.map((field) => command[field]));
            forms.push([{ op: 'pipeline', commands: [{ op, name: worlds.name, each: items }] }]);
          }
          const [alone, inBatches, inPipeline] = await worlds.sendAll(forms, op === 'list');
          const codes = codesOf(alone);
          if (scope === 'contents') {
            const refused = codes.map((code) => code === 'forbidden');
            for (const replies of [inBatches, inPipeline[0].result])
              expect(
                codesOf(replies).map((code) => code === 'forbidden'),
                op,
              ).toEqual(refused);
          }
          if (op === 'query' || scope === 'node' || op === 'list') continue;
          if (confinedTo && hasKeys) expect(codes, op).toContain('ok');
          else expect(new Set(codes), op).toEqual(new Set(['forbidden']));
        }
      });

      test.runIf(family !== 'rangeSet')(
        'no write touches a value that a grant with value does not cover',
        async () => {
          const name = `values${kind}${seed}`;
          const server = await serverFor(name);
          const { load, view } = families[family].file;
          const sampler = new Sampler(seeded(seed), kind, name);
          const ann = await userAt(server.url, 'ann', [{ role: 'edit', value: { lte: 2 } }]);
          const refill = [
            { op: 'clear', name },
            { op: load.op, name, [load.field]: itemsOf(kind, ['ann', 'bob']) },
          ];
          const uncovered = {
            op: 'query',
            name,
            view: { op: view },
            steps: [{ filter: { path: family === 'table' ? '/2' : '/1', gt: 2 } }],
          };
          const { result: others } = (await server.send([create(name, kind), ...refill, uncovered])).at(-1);
          const deadlines = others.map(([first, second]: Loose) => ({
            op: 'ttl',
            name,
            ...(family === 'table' ? { row: first, column: second } : { key: first.gte ?? first }),
            ...(family === 'multimap' && { value: second }),
          }));
          const codes = new Set();
          for (const each of declared.filter(({ declaration }) => declaration.role !== 'read')) {
            const commands = Array.from({ length: 30 }, () => sampler.command(each));
            const forms = each.declaration.scope === 'contents' ? ['batch', 'pipeline'] : [];
            const held = forms.flatMap((op) => commands.map((command) => ({ op, commands: [command] })));
            for (const code of codesOf(await ann.send([...commands, ...held]))) codes.add(code);
            const [left, ...later] = await server.send([uncovered, ...deadlines, ...refill]);
            expect(new Set(left.result), each.op).toEqual(new Set(others));
            for (const reply of later.slice(0, deadlines.length)) expect(reply.result, each.op).toBeNull();
          }
          expect([...codes]).toEqual(expect.arrayContaining(['ok', 'forbidden']));
        },
      );

      test('no view or step of a query or subscription shows the key of another', async () => {
        const { sampler, name, sendAll, compare, ann } = await start('views');
        const own = { op: family === 'table' ? 'row' : 'get', [family === 'table' ? 'row' : 'key']: 'ann' };
        const query = allCommands.find(({ op }) => op === 'query');
        const requests = [
          ...sampler.reads.flatMap((read) => [1, 2, 3].map(() => ({ name, view: sampler.view(read) }))),
          ...Object.entries((step as Loose).shape).flatMap(([field, schema]: Loose) =>
            Array.from({ length: 12 }, () => ({
              name,
              view: own,
              steps: [{ [field]: sampler.sample(schema) }],
            })),
          ),
          ...Array.from({ length: 40 }, () => ({ ...sampler.command(query), view: own })),
        ];
        const [replies] = await sendAll([requests.map((request) => ({ ...request, op: 'query' }))]);
        expect(new Set(codesOf(replies))).toContain(hasKeys ? 'ok' : 'forbidden');

        const socket = await openSocket(ann.url, { token: ann.token });
        await compare(async (inWorld) =>
          Promise.all(
            requests.map(async (request) => {
              const fields = Object.entries(request).filter(
                ([field]) => field in socketCommands.subscribe.fields,
              );
              const reply = await socket.send(
                inWorld({ op: 'subscribe', name, ...Object.fromEntries(fields) }),
              );
              if (reply.error !== undefined) return reply.error;
              const { items, reason } = await socket.next(({ sub }) => sub === reply.id);
              return { items, reason };
            }),
          ),
        );
      });

      test('no route shows or changes the key of another', async () => {
        const { sampler, name, compare, ann } = await start('routes');
        const routes = restRoutes.filter(
          ({ path, section }) => path !== '' && ['general', family].includes(section),
        );
        for (const route of routes) {
          const statuses = [];
          for (const [first, second, transposed] of [
            ['ann', 'bob', false],
            ['bob', 'ann', false],
            ['ann', 'bob', true],
            ['bob', 'ann', true],
          ] as const) {
            if (transposed && family !== 'table') continue;
            const parts = { name, key: first, row: first, column: second, value: '1' };
            const url = `${restRoot}${route.path.replace(/:(\w+)/g, (_, field) => parts[field])}?`;
            const query = transposed && route.section === family ? 'transposed=true&' : '';
            const field = route.declaration.fields[route.body];
            const { op: _, ...fields } = sampler.command(route, route.declaration.fields);
            const body = route.body === '*' ? fields : field && sampler.sample(field, route.body);
            const [[status]] = await compare(async (inWorld) => {
              const { status, text } = await ann.request(route.method, inWorld(url + query), body);
              if (!isWatchable(route)) return [[status, text]];
              const authorization = `Bearer ${ann.token}`;
              const stream = await openEvents(inWorld(`${ann.url}${url}${query}watch=true`), {
                authorization,
              });
              expect(stream.response.statusCode, url).toBe(status);
              const shown = status === 200 && (await stream.next()).data.items;
              stream.close();
              return [[status, text], shown];
            });
            statuses.push(status);
          }
          if (!route.declaration.confinedTo || !hasKeys)
            expect(new Set(statuses), route.path).toEqual(new Set([403]));
          else if (!['entries', 'cells'].includes(route.body)) expect(statuses, route.path).toContain(200);
        }
        for (const [method, path, body] of [
          ['GET', `${restRoot}/${name}/export`],
          ['POST', `${restRoot}/${name}/import`, Buffer.from('["ann",1]\n')],
          ['GET', '/v1/backup'],
        ] as const)
          expect((await compare((inWorld) => ann.request(method, inWorld(path), body))).status, path).toBe(
            403,
          );
      });
    },
  );

  test('a grant without keys does tell the two structures apart', async () => {
    const { name, sendAll } = await makeWorlds(await serverFor('control'), 'control', 'Table', 1, {});
    await expect(sendAll([[{ op: 'column', name, column: 'ann' }]])).rejects.toThrow('to deeply equal');
    const unseen = { op: 'putAll', name, cells: [['bob', 'y', 1]] };
    await expect(sendAll([[unseen]])).rejects.toThrow('to deeply equal');
  });
}

const codesOf = (replies: Loose[]) => replies.map(({ error }) => error?.code ?? 'ok');

/** Others use Ann's values, and her name as a column, and their data stands before and after hers. */
function itemsOf(kind: string, owners: string[]) {
  const family = familyOf(kind);
  return [1, 2, 3].flatMap((value, at) =>
    owners.map((owner, place) => {
      if (family === 'multimap') return [owner, value];
      if (family === 'table') return [owner, ['ann', 'bob', 'x'][owner === 'ann' ? at : 2 - at], value];
      const range = { gte: place * 10 + value * 2, lt: place * 10 + value * 2 + 1 };
      return family === 'rangeSet' ? range : [range, value];
    }),
  );
}

async function makeWorlds(
  server: TestServer,
  group: string,
  kind: string,
  seed: number,
  grant: object = { keys: ['ann', 'ada'] },
) {
  const names = [`${group}:lonely`, `${group}:shared`];
  const name = `${group}:either`;
  const family = familyOf(kind);
  const { load, view } = families[family].file;
  const fill = (world: string, owners: string[]) => ({
    op: load.op,
    name: world,
    [load.field]: itemsOf(kind, owners),
  });
  const emptying = family === 'table' ? { op: 'removeRow', row: 'ada' } : { op: 'removeAll', key: 'ada' };
  const contents = { op: view, name: names[1] };
  const ofOthers = (items: Loose[]) => items.filter((item) => item[0] !== 'ann' && item[0] !== 'ada');
  const made = await server.send([
    ...names.map((each) => create(each, kind)),
    fill(names[0], ['ann']),
    fill(names[1], ['abe', 'ann', 'bob']),
    contents,
  ]);
  const others = ofOthers(made.at(-1).result);
  const ann = await userAt(server.url, 'ann', [{ role: 'edit', names: [`${group}:*`], ...grant }]);

  /** Does the same in both structures, and gives what came of it. */
  async function compare(
    act: (inWorld: <Value>(value: Value) => Value) => Promise<Loose>,
    listsBoth = false,
  ) {
    const outcomes = [];
    for (const world of names) {
      // Whether a write changes a deadline must not depend on the millisecond in which it runs.
      let ttlMs = 10_000_000;
      const spaced = (field: string, part: unknown) => {
        if (field === 'ttlMs') ttlMs += 100_000;
        return field === 'ttlMs' ? ttlMs : part;
      };
      const outcome = await act((value) => JSON.parse(JSON.stringify(value, spaced).replaceAll(name, world)));
      // Revisions count everyone's commits, and time passes.
      const text = JSON.stringify(outcome)
        .replace(/\\?"revision\\?":\d+|"revisions":\{.*?\}|"cursor":".*?"/g, '"hidden":0')
        .replace(/\b\d{7,8}\b/g, '10000000');
      outcomes.push({ outcome, text: listsBoth ? text : text.replaceAll(world, name) });
    }
    expect(outcomes[1].text.split('},')).toEqual(outcomes[0].text.split('},'));
    // What she removed is put back, so that the next command finds something.
    const refills = family === 'multimap' || family === 'table' ? names : [];
    const [after] = await server.send([
      contents,
      ...refills.flatMap((world) => [fill(world, ['ann']), { ...emptying, name: world }]),
    ]);
    expect(ofOthers(after.result)).toEqual(others);
    return outcomes[0].outcome;
  }

  const sendAll = (forms: object[][], listsBoth = false): Promise<Loose[][]> =>
    compare(async (inWorld) => {
      const replies = await ann.send(inWorld(forms.flat()));
      return forms.map(({ length }) => replies.splice(0, length));
    }, listsBoth);
  return { name, ann, compare, sendAll, sampler: new Sampler(seeded(seed), kind, name) };
}
