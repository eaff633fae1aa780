import { type Command, Option } from 'commander';
import type { ClusterStatus } from '../cluster/status.js';

export function addCluster(program: Command): void {
  program
    .command('cluster')
    .description("Show a cluster's nodes and shards, as its database has them")
    .addOption(
      new Option('--store <url>', "The cluster's database").env('MANYMAP_STORE').makeOptionMandatory(),
    )
    .option('--resume', 'Serve halted shards again, from what the database now holds')
    .option('--json', 'Print JSON, as for a pipe')
    .action(async ({ store, resume, json }: { store: string; resume?: true; json?: true }) => {
      const { inspectCluster } = await import('../cluster/status.js');
      const { status, resumed } = await inspectCluster(store, resume === true);
      if (resume)
        console.error(resumed.length > 0 ? `resumed shards ${spans(resumed)}` : 'no shard was halted');
      process.stdout.write(
        json || !process.stdout.isTTY ? `${JSON.stringify(status)}\n` : await describe(status),
      );
    });
}

async function describe({ shards, nodes, unowned, halted }: ClusterStatus): Promise<string> {
  const { Columns, show } = await import('./shell/table.js');
  const rows = nodes.map((node) => [
    show(node.address),
    node.state,
    String(node.figures.structures ?? 0),
    `${((node.figures.memoryBytes ?? 0) / 2 ** 20).toFixed(1)} MiB`,
    `${node.shards.length}: ${spans(node.shards)}`,
  ]);
  const remarks = [
    `${shards} shards on ${nodes.length} ${nodes.length === 1 ? 'node' : 'nodes'}`,
    ...(unowned.length > 0 ? [`without an owner: ${spans(unowned)}`] : []),
    ...halted.map(({ shard, reason }) => `shard ${shard} is halted: ${show(reason)}`),
    ...(halted.length > 0 ? ['mend the database or accept the loss, then run manymap cluster --resume'] : []),
  ];
  return `${new Columns().format([['node', 'state', 'structures', 'memory', 'shards'], ...rows])}\n${remarks.join('\n')}\n`;
}

/** Rising numbers as `0-3,7`. */
function spans(numbers: readonly number[]): string {
  const firsts = numbers.filter((number, at) => numbers[at - 1] !== number - 1);
  const lasts = numbers.filter((number, at) => numbers[at + 1] !== number + 1);
  return firsts.map((first, at) => (first === lasts[at] ? first : `${first}-${lasts[at]}`)).join();
}
