// Real node processes from dist, on loopback. It is JavaScript so that the benchmark can use it too.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { freePort, sql } from './postgres.js';

export const manymap = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

/** Polls until `condition` gives something true, and returns that. */
export async function until(what, condition, timeoutMs = 45_000) {
  for (const deadlineMs = performance.now() + timeoutMs; performance.now() < deadlineMs; await sleep(20)) {
    const outcome = await condition();
    if (outcome) return outcome;
  }
  throw new Error(`gave up waiting until ${what}`);
}

/** Posts one command or an array of them. */
export async function post(url, command, options = {}) {
  const body = typeof command === 'string' ? command : JSON.stringify(command);
  return (await fetch(`${url}/v1/commands`, { method: 'POST', body, ...options })).json();
}

export class NodeProcess {
  /** Everything that it has printed, over all of its starts. */
  output = '';
  url;
  #flags;
  #env;
  #child;
  #killOnExit = () => this.#child.kill('SIGKILL');

  /** With a `store` it is a node of that cluster; without, a single server. */
  static async start({ store, flags = [], env = {} }) {
    const node = new NodeProcess();
    node.#env = { ...process.env, ...env };
    const port = await freePort();
    node.url = `http://127.0.0.1:${port}`;
    node.#flags = [
      '--port',
      `${port}`,
      ...(store ? ['--store', store, '--advertise', node.url] : []),
      ...flags,
    ];
    await node.restart();
    return node;
  }

  get running() {
    return this.#child.exitCode === null && this.#child.signalCode === null;
  }

  async restart() {
    this.#child = spawn(process.execPath, [manymap, 'serve', ...this.#flags], { env: this.#env });
    process.once('exit', this.#killOnExit);
    this.#child.once('exit', () => process.off('exit', this.#killOnExit));
    for (const stream of [this.#child.stdout, this.#child.stderr]) {
      stream.on('data', (text) => {
        this.output += text;
      });
    }
    await until(`${this.url} is ready`, () => {
      if (!this.running) throw new Error(`the node stopped:\n${this.output}`);
      return this.isReady();
    });
  }

  async isReady() {
    const response = await fetch(`${this.url}/readyz`).catch(() => undefined);
    await response?.text();
    return response?.ok ?? false;
  }

  signal(name) {
    this.#child.kill(name);
  }

  /** Resolves to the exit code. */
  async stop(signal = 'SIGKILL') {
    if (this.running && this.#child.kill(signal)) await once(this.#child, 'exit');
    return this.#child.exitCode;
  }
}

/** The address of each shard's owner, or null. */
export async function owners(store) {
  const rows = await sql(
    store,
    'select address from manymap.shards left join manymap.nodes on owner = id order by shard',
  );
  return rows.map(({ address }) => address);
}

/** Waits until the nodes at these addresses own all of the shards, in even shares. */
export function untilBalanced(store, addresses, timeoutMs) {
  return until(
    'the shards are spread evenly',
    async () => {
      const found = await owners(store).catch(() => [null]);
      const shares = addresses.map((address) => found.filter((owner) => owner === address).length);
      return (
        found.every((owner) => addresses.includes(owner)) && Math.max(...shares) - Math.min(...shares) <= 1
      );
    },
    timeoutMs,
  );
}
