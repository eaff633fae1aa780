import { Validator } from '@seriousme/openapi-schema-validator';
import { OpenAPIClientAxios } from 'openapi-client-axios';
import { beforeAll, expect, test } from 'vitest';
import { allCommands } from '../../../src/commands/index.js';
import { restRoutes } from '../../../src/server/rest/table.js';
import { type Loose, startTestServer, type TestServer } from '../../support/server.js';
import { failure } from '../support.js';

let server: TestServer;
let document: Loose;

beforeAll(async () => {
  server = await startTestServer({ memory: true, token: 'secret' });
  document = (await server.request('GET', '/openapi.json')).body;
});

test('the document passes an OpenAPI 3.1 validator, which can fail', async () => {
  const validator = new Validator();
  expect(await validator.validate(structuredClone(document))).toEqual({ valid: true });
  expect(validator.version).toBe('3.1');
  const { schemas, ...components } = document.components;
  expect(await validator.validate({ ...document, components })).toMatchObject({ valid: false });
});

test('it has every REST route and every command, each under a name of its own', () => {
  for (const { method, path } of restRoutes) {
    expect(document.paths[`/v1/structures${path.replace(/:(\w+)/g, '{$1}')}`]).toHaveProperty(
      method.toLowerCase(),
    );
  }
  const ids = Object.values<Loose>(document.paths)
    .flatMap(Object.values)
    .map(({ operationId }: Loose) => operationId);
  expect([...new Set(ids)]).toEqual(ids);
  const { schemas } = document.components;
  const ops = schemas.Command.anyOf.map(
    ({ $ref }: Loose) => schemas[$ref.split('/').at(-1)].properties.op.const,
  );
  expect(ops).toEqual(allCommands.filter(({ section }) => section !== 'socket').map(({ op }) => op));
});

test('a client made from it alone can do the work', async () => {
  const api: Loose = await new OpenAPIClientAxios({
    definition: document,
    withServer: { url: server.url },
    axiosConfigDefaults: {
      headers: { authorization: 'Bearer secret' },
      // Left alone, axios refuses a body that is a number.
      transformRequest: (body) => JSON.stringify(body),
      validateStatus: null,
      proxy: false,
    },
  }).init();
  const cell = { name: 'scores', row: 'ann/é', column: 'math' };
  expect((await api.createStructure({ name: 'scores' }, { kind: 'TreeTable' })).status).toBe(201);
  const { headers } = await api.tablePut(cell, 90);
  expect((await api.tablePut({ ...cell, merge: 'sum', 'If-Match': headers.etag }, 5)).data.result).toBe(90);
  expect((await api.tablePut({ ...cell, 'If-Match': headers.etag }, 0)).data).toEqual(
    failure('revision_mismatch'),
  );
  await api.tablePutAll({ name: 'scores' }, [
    ['bob', 'art', 70],
    ['cy', 'art', 60],
  ]);

  const range = JSON.stringify({ lt: 'c' });
  const { data: page } = await api.tableCellSet({ name: 'scores', range, limit: 1 });
  expect(page.result).toEqual([['ann/é', 'math', 95]]);
  expect(
    (await api.tableCellSet({ name: 'scores', range, limit: 1, cursor: page.cursor })).data.result,
  ).toEqual([['bob', 'art', 70]]);

  await api.runCommands(null, [
    { op: 'create', name: 'slots', kind: 'RangeSet' },
    { op: 'create', name: 'tags', kind: 'HashMultimap' },
  ]);
  await api.rangeSetAdd({ name: 'slots' }, { gte: 9, lt: 17 });
  await api.rangeSetRemove({ name: 'slots', range: '{"gte":12}' });
  expect((await api.rangeSetRangeContaining({ name: 'slots', value: '10' })).data.result).toEqual({
    gte: 9,
    lt: 12,
  });
  await api.multimapPut({ name: 'tags', key: '7', keys: 'json' }, { tag: 'node' });
  expect((await api.multimapEntries({ name: 'tags' })).data.result).toEqual([[7, { tag: 'node' }]]);
  expect((await api.readiness()).data).toEqual({ result: true });
});
