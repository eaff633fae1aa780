// A throwaway PostgreSQL on loopback. It is JavaScript so that the benchmark can use it too.
import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  appendFileSync,
  chownSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import pg from 'pg';

export const password = 'not-for-logs-7c1f';

/** Debian keeps the server's programs off the PATH. */
export function program(name) {
  const root = '/usr/lib/postgresql';
  const versions = existsSync(root) ? readdirSync(root).sort((left, right) => right - left) : [];
  return versions.map((version) => join(root, version, 'bin', name)).find(existsSync) ?? name;
}

/** PostgreSQL refuses to run as root. */
function account() {
  if (process.getuid?.() !== 0) return {};
  const id = (flag) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));
  return { uid: id('-u'), gid: id('-g') };
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** Runs one statement on a connection of its own, and returns the rows. */
export async function sql(url, text, values) {
  const client = new pg.Client({ connectionString: url }).on('error', () => {});
  try {
    await client.connect();
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}

export class Postgres {
  #folder = mkdtempSync(join(tmpdir(), 'manymap-postgres-'));
  #options = { ...account(), cwd: this.#folder };
  #data = join(this.#folder, 'data');
  #databases = 0;
  #server;
  #killOnExit = () => this.#server?.kill('SIGQUIT');
  port;

  static async create() {
    const postgres = new Postgres();
    const passwordFile = join(postgres.#folder, 'password');
    writeFileSync(passwordFile, password);
    await postgres.#prepare('initdb', [
      ...['--username=manymap', `--pwfile=${passwordFile}`, '--auth=scram-sha-256'],
      ...['--no-sync', '--no-locale', '--encoding=UTF8'],
    ]);
    return postgres;
  }

  /** Starts a copy that follows this server until it is promoted, through a proxy if one is given. */
  async createStandby(url = this.url('postgres')) {
    const standby = new Postgres();
    await standby.#prepare('pg_basebackup', [
      `--dbname=${url}`,
      ...['--write-recovery-conf', '--checkpoint=fast', '--no-sync'],
    ]);
    return standby;
  }

  url(database) {
    return `postgres://manymap:${password}@127.0.0.1:${this.port}/${database}`;
  }

  /** The URL of a new, empty database. */
  async createDatabase() {
    const name = `test_${++this.#databases}`;
    await sql(this.url('postgres'), `create database ${name}`);
    return this.url(name);
  }

  async configure(name, value) {
    await sql(this.url('postgres'), `alter system set ${name} = '${value}'`);
    await sql(this.url('postgres'), 'select pg_reload_conf()');
  }

  async start() {
    const stdio = ['ignore', 'ignore', 'pipe'];
    const server = spawn(program('postgres'), ['-D', this.#data], { ...this.#options, stdio });
    this.#server = server;
    process.once('exit', this.#killOnExit);
    let log = '';
    server.stderr.on('data', (text) => {
      log = (log + text).slice(-4000);
    });
    while (!(await sql(this.url('postgres'), 'select').catch(() => false))) {
      if (server.exitCode !== null) throw new Error(`PostgreSQL did not start:\n${log}`);
      await sleep(50);
    }
  }

  /** Stops without a checkpoint, as a crash would. */
  async crash() {
    process.off('exit', this.#killOnExit);
    if (this.#server?.kill('SIGQUIT')) await once(this.#server, 'exit');
    this.#server = undefined;
  }

  async remove() {
    await this.crash();
    rmSync(this.#folder, { recursive: true, force: true });
  }

  async #prepare(name, flags) {
    const { uid, gid } = this.#options;
    if (uid !== undefined) chownSync(this.#folder, uid, gid);
    await promisify(execFile)(program(name), [`--pgdata=${this.#data}`, ...flags], this.#options);
    this.port = await freePort();
    appendFileSync(
      join(this.#data, 'postgresql.conf'),
      `port = ${this.port}\nlisten_addresses = '127.0.0.1'\nunix_socket_directories = ''\n`,
    );
    await this.start();
  }
}
