// What it costs to read and plan the topology of a large cluster, whose nodes are only rows in the database.
import { Planner } from '../../dist/cluster/ownership/placement.js';
import { Database } from '../../dist/storage/postgres/database.js';
import { Registry } from '../../dist/storage/postgres/registry.js';
import { openSchema } from '../../dist/storage/postgres/schema.js';

const readings = 200;
const figures = {
  structures: 1000,
  commands: 1e9,
  commits: 1e9,
  memoryBytes: 1e9,
  maxMemoryBytes: 8e9,
  clockMs: 1.8e12,
};

async function measure(postgres, nodes, shards) {
  const database = new Database({ url: await postgres.createDatabase(), connections: 1, timeoutMs: 60_000 });
  try {
    await openSchema(database, shards);
    const registry = new Registry(database);
    for (let node = 0; node < nodes; node++) {
      const id = crypto.randomUUID();
      const own = Array.from({ length: shards }, (_, shard) => shard).filter(
        (shard) => shard % nodes === node,
      );
      const served = own.map((shard) => [shard, 1, 1e6]);
      const copies = own.map((shard) => ({ shard: (shard + 1) % shards, position: 1e6, warm: true }));
      await registry.join(id, `http://10.0.0.${node}:7420`, 3000);
      await registry.renew(id, 750, false, figures, { keepsStandbys: true, otherBytes: 0, served, copies });
      await registry.claim(id, own);
    }
    const planner = new Planner();
    const least = { readMs: Number.POSITIVE_INFINITY, planMs: Number.POSITIVE_INFINITY };
    for (let reading = 0; reading < readings; reading++) {
      const startedMs = performance.now();
      const topology = await registry.read();
      const readMs = performance.now();
      planner.plan(topology);
      least.readMs = Math.min(least.readMs, readMs - startedMs);
      least.planMs = Math.min(least.planMs, performance.now() - readMs);
    }
    const KiB = Math.round(JSON.stringify(await registry.read()).length / 1024);
    return {
      nodes,
      shards,
      KiB,
      'read, ms': Number(least.readMs.toFixed(2)),
      'plan, ms': Number(least.planMs.toFixed(2)),
    };
  } finally {
    database.close();
  }
}

export async function topology({ postgres }) {
  console.log(`One reading of the topology; the best of ${readings}`);
  console.table([
    await measure(postgres, 3, 64),
    await measure(postgres, 10, 64),
    await measure(postgres, 100, 512),
  ]);
}
