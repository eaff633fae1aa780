import { beforeAll, describe } from 'vitest';
import { kinds } from '../../../src/kinds/registry.js';
import { startTestServer, type TestServer } from '../../support/server.js';
import { isolationSuite } from './isolation-suite.js';
import { renewalSuite } from './renewal-suite.js';
import { signedSettings } from './users.js';

let server: TestServer;
beforeAll(async () => {
  server = await startTestServer({ memory: true, ...signedSettings(), limits: { maxUserShare: 100 } });
});

describe('with a grant for one key', () => isolationSuite(async () => server, kinds));
describe('over time', () => renewalSuite(async () => server));
