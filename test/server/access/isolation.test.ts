import { beforeAll, describe, expect, test } from 'vitest';
import { z } from 'zod';
import { allCommands } from '../../../src/commands/index.js';
import { kinds } from '../../../src/kinds/registry.js';
import { pathsOf } from '../../../src/protocol/commands/paths.js';
import { startTestServer, type TestServer } from '../../support/server.js';
import { isolationSuite } from './isolation-suite.js';
import { renewalSuite } from './renewal-suite.js';
import { signedSettings } from './users.js';

let server: TestServer;
beforeAll(async () => {
  server = await startTestServer({ memory: true, ...signedSettings(), limits: { maxUserShare: 100 } });
});

describe('with a grant for one key', () => isolationSuite(async () => server, kinds));
test('a command that names a key says that it is confined to it, unless it does reach others', () => {
  const unconfined = allCommands.filter(
    ({ declaration: { fields, confinedTo } }) => !confinedTo && pathsOf(z.object(fields), 'key').length > 0,
  );
  expect(unconfined.map(({ op }) => op).sort()).toEqual([
    'ceilingRow',
    'floorRow',
    'higherRow',
    'lowerRow',
    'rank',
  ]);
});

describe('over time', () => renewalSuite(async () => server));
