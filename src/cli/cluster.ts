import { type Command, Option } from 'commander';
import type { ClusterStatus, ShardStatus } from '../cluster/status.js';

export function addCluster(program: Command): void {
  program
    .command('cluster')
    .description("Show a cluster's nodes and shards, as its database has them")
    .addOption(
      new Option('--store <url>', "The cluster's database").env('MANYMAP_STORE').makeOptionMandatory(),
    )
    .option(
      '--resume',
      'Serve halted shards again from what the database now holds, and retry those that wait for memory',
    )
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

async function describe(status: ClusterStatus & { placement: ShardStatus[] }): Promise<string> {
  const { shards, nodes, unowned, halted, waiting, placement } = status;
  const { Columns, show } = await import('./shell/table.js');
  const rows = nodes.map((node) => [
    show(node.address),
    node.state,
    String(node.figures.structures ?? 0),
    mebibytes(node.figures.memoryBytes),
    mebibytes(node.figures.standbyBytes),
    `${node.shards.length}: ${spans(node.shards)}`,
  ]);
  const shardRows = placement
    .filter(({ sizeBytes }) => sizeBytes > 0)
    .map(({ shard, sizeBytes, owner, standby, warm, lag }) => [
      String(shard),
      mebibytes(sizeBytes),
      show(owner ?? '-'),
      show(standby ?? '-'),
      lag === null ? '-' : warm ? String(lag) : `${lag} (catching up)`,
    ]);
  const remarks = [
    `${shards} shards on ${nodes.length} ${nodes.length === 1 ? 'node' : 'nodes'}`,
    ...(unowned.length > 0 ? [`without an owner: ${spans(unowned)}`] : []),
    ...waiting.map(({ shard, reason }) => `shard ${shard} is waiting for memory: ${reason}`),
    ...halted.map(({ shard, reason }) => `shard ${shard} is halted: ${show(reason)}`),
    ...(halted.length > 0 ? ['mend the database or accept the loss, then run manymap cluster --resume'] : []),
  ];
  const tables = [
    [['node', 'state', 'structures', 'memory', 'for standbys', 'shards'], ...rows],
    ...(shardRows.length > 0 ? [[['shard', 'size', 'owner', 'standby', 'lag'], ...shardRows]] : []),
  ];
  return `${tables.map((table) => `${new Columns().format(table)}\n`).join('')}${remarks.join('\n')}\n`;
}

function mebibytes(bytes = 0): string {
  return `${(bytes / 2 ** 20).toFixed(1)} MiB`;
}

/** Rising numbers as `0-3,7`. */
function spans(numbers: readonly number[]): string {
  const firsts = numbers.filter((number, at) => numbers[at - 1] !== number - 1);
  const lasts = numbers.filter((number, at) => numbers[at + 1] !== number + 1);
  return firsts.map((first, at) => (first === lasts[at] ? first : `${first}-${lasts[at]}`)).join();
}
