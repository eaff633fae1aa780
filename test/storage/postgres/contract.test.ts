import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { Appender } from '../../../src/storage/postgres/appender.js';
import { Database } from '../../../src/storage/postgres/database.js';
import { PostgresStore } from '../../../src/storage/postgres/postgres-store.js';
import { Registry } from '../../../src/storage/postgres/registry.js';
import { openSchema } from '../../../src/storage/postgres/schema.js';
import { Postgres } from '../../support/postgres.js';
import { describeStoreContract } from '../store-contract.js';

let postgres: Postgres;
beforeAll(async () => {
  postgres = await Postgres.create();
});
afterAll(() => postgres.remove());

describeStoreContract('the PostgreSQL store', async () => {
  const database = new Database({ url: await postgres.createDatabase(), connections: 4, timeoutMs: 30_000 });
  onTestFinished(() => database.close());
  await openSchema(database, 1);
  const registry = new Registry(database);
  await registry.join('node', 'http://127.0.0.1:1', 60_000);
  await registry.claim('node', [0]);
  return async () =>
    new PostgresStore({ shard: 0, owner: 'node', appender: new Appender(database), bulk: database });
});
