import { existsSync, readFileSync } from 'node:fs';
import { homedir, userInfo } from 'node:os';
import { join } from 'node:path';
import { type ConnectionOptions, checkServerIdentity } from 'node:tls';
import pg from 'pg';
import { invalid, messageOf } from '../../protocol/errors.js';
import { malformed, parseConnectionString } from './connection-string.js';

/** The parameters that are understood, each with the variable of the environment that stands in for it. */
const variables = {
  host: 'PGHOST',
  hostaddr: 'PGHOSTADDR',
  port: 'PGPORT',
  dbname: 'PGDATABASE',
  user: 'PGUSER',
  password: 'PGPASSWORD',
  options: 'PGOPTIONS',
  application_name: 'PGAPPNAME',
  connect_timeout: 'PGCONNECT_TIMEOUT',
  channel_binding: 'PGCHANNELBINDING',
  target_session_attrs: 'PGTARGETSESSIONATTRS',
  sslmode: 'PGSSLMODE',
  sslnegotiation: 'PGSSLNEGOTIATION',
  sslrootcert: 'PGSSLROOTCERT',
  sslcert: 'PGSSLCERT',
  sslkey: 'PGSSLKEY',
  sslcrl: 'PGSSLCRL',
  sslpassword: undefined,
} as const;

type Settings = Partial<Record<keyof typeof variables, string>>;

/** For each `sslmode`, whether each of its attempts uses TLS. `no-verify` is the driver's name for `require`. */
const attemptsByMode = new Map([
  ['disable', [false]],
  ['allow', [false, true]],
  ['prefer', [true, false]],
  ['require', [true]],
  ['no-verify', [true]],
  ['verify-ca', [true]],
  ['verify-full', [true]],
]);

/** Where builds of libpq look for a socket when no host is named. */
const socketFolders = ['/var/run/postgresql', '/tmp'];

interface Server {
  /** A host's name, or the folder of a socket. */
  readonly host: string;
  readonly address: string;
  readonly port: number;
}

/** Opens connections as libpq would for the same string and environment. */
export class Connector {
  /** Hosts, ports and database: the part of the string that is safe to show. */
  readonly where: string;
  /** What an operator should know about the string. */
  readonly warnings: string[] = [];
  private readonly settings: Settings = {};
  private readonly attempts: readonly boolean[];
  private readonly tls: ConnectionOptions;
  /** The one that answered last comes first. */
  private servers: Server[];

  constructor(text: string) {
    const { settings } = this;
    const given = parseConnectionString(text);
    for (const [name, variable] of Object.entries(variables)) {
      settings[name as keyof Settings] =
        given.get(name) ?? ((variable && process.env[variable]) || undefined);
    }
    settings.user ??= process.env.USER ?? userInfo().username;
    settings.dbname ??= settings.user;
    settings.sslmode ??= settings.sslrootcert === 'system' ? 'verify-full' : undefined;
    this.servers = serversOf(settings);
    this.where = `${this.servers.map(({ host, port }) => `${host}:${port}`).join()}/${settings.dbname}`;

    const attempts = attemptsByMode.get(settings.sslmode ?? 'prefer');
    if (attempts === undefined) {
      throw invalid('--store: sslmode must be disable, allow, prefer, require, verify-ca or verify-full');
    }
    if (given.has('service')) throw invalid('--store: service is not supported; give its parameters instead');
    this.attempts = attempts;
    this.tls = settings.sslmode === 'disable' ? {} : tlsOf(settings);
    if (settings.sslmode !== undefined && this.tls.rejectUnauthorized === false) {
      this.warnings.push(
        `sslmode=${settings.sslmode} does not check the database's certificate; use sslmode=verify-full, with sslrootcert for a private authority`,
      );
    }
    const unknown = [...given.keys()].filter((name) => !Object.hasOwn(variables, name));
    if (unknown.length > 0)
      this.warnings.push(`these parameters of --store have no effect: ${unknown.join(', ')}`);
    if (settings.channel_binding === 'require') {
      this.warnings.push('channel_binding is used if the database offers it, but is not insisted on');
    }
  }

  /** `timeoutMs` holds for each server, unless the string has a `connect_timeout`. */
  async connect(timeoutMs: number): Promise<pg.Client> {
    let failure: unknown;
    for (const server of this.servers) {
      try {
        const client = await this.connectTo(
          server,
          Number(this.settings.connect_timeout) * 1000 || timeoutMs,
        );
        this.servers = [server, ...this.servers.filter((other) => other !== server)];
        return client;
      } catch (error) {
        failure = error;
      }
    }
    throw failure;
  }

  private async connectTo(server: Server, timeoutMs: number): Promise<pg.Client> {
    const attempts = server.address.startsWith('/') ? [false] : this.attempts;
    let failure: unknown;
    for (const usesTls of attempts) {
      const client = this.clientFor(server, usesTls, timeoutMs);
      try {
        await client.connect();
        if (this.servers.length > 1) await requirePrimary(client, timeoutMs);
        return client;
      } catch (error) {
        client.connection.stream.destroy();
        // What the database itself said tells more than that it lacks TLS.
        if (!(failure instanceof pg.DatabaseError)) failure = error;
        // Only a server that answered is worth asking again in the other way.
        const { syscall, message } = error as NodeJS.ErrnoException;
        if (syscall === 'connect' || syscall === 'getaddrinfo' || /timeout/.test(message)) break;
      }
    }
    throw failure;
  }

  private clientFor({ host, address, port }: Server, usesTls: boolean, timeoutMs: number): pg.Client {
    const { user, password, dbname, options, application_name, channel_binding, sslnegotiation } =
      this.settings;
    const ssl: ConnectionOptions = {
      checkServerIdentity: (_, certificate) => checkServerIdentity(host, certificate),
      ...this.tls,
    };
    const config = {
      ...{ host: address, port, user, password, database: dbname, options, application_name, sslnegotiation },
      ssl: usesTls && ssl,
      enableChannelBinding: channel_binding !== 'disable',
      fallback_application_name: 'manymap',
      connectionTimeoutMillis: timeoutMs,
      keepAlive: true,
      keepAliveInitialDelayMillis: 10_000,
    };
    // A broken connection is reported by the statement that was using it.
    return new pg.Client(config as pg.ClientConfig).on('error', () => {});
  }
}

/** Of several servers only the primary is of use, whatever `target_session_attrs` says. */
async function requirePrimary(client: pg.Client, timeoutMs: number): Promise<void> {
  const query = { text: 'select where pg_is_in_recovery()', query_timeout: timeoutMs };
  if ((await client.query(query)).rows.length > 0) throw new Error('it is a standby, not the primary');
}

function serversOf({ host = '', hostaddr = '', port = '' }: Settings): Server[] {
  const [hosts, addresses, ports] = [host, hostaddr, port].map((list) => list.split(','));
  const count = Math.max(hosts.length, addresses.length);
  if (ports.length !== 1 && ports.length !== count) throw malformed();
  return Array.from({ length: count }, (_, at) => {
    const text = (ports[at] ?? ports[0]) || '5432';
    const port = Number(text);
    if (!/^\d+$/.test(text) || port < 1 || port > 65_535) throw malformed();
    const host =
      hosts[at] ||
      addresses[at] ||
      (socketFolders.find((folder) => existsSync(join(folder, `.s.PGSQL.${port}`))) ?? 'localhost');
    return { host, address: addresses[at] || host, port };
  });
}

/** Where libpq would refuse a verifying mode for want of a root certificate, the system's authorities serve. */
function tlsOf({ sslmode, sslrootcert, sslcert, sslkey, sslcrl, sslpassword }: Settings): ConnectionOptions {
  const ca = sslrootcert === 'system' ? undefined : readTlsFile(sslrootcert, 'root.crt');
  const files = {
    ca,
    crl: ca && readTlsFile(sslcrl, 'root.crl'),
    cert: readTlsFile(sslcert, 'postgresql.crt'),
    key: readTlsFile(sslkey, 'postgresql.key'),
    passphrase: sslpassword,
  };
  const trustsSystem = sslrootcert === 'system' || (sslmode === 'verify-ca' && ca === undefined);
  if (sslmode === 'verify-full' || trustsSystem) return files;
  if (ca === undefined || sslmode === 'no-verify') return { ...files, rejectUnauthorized: false };
  return { ...files, checkServerIdentity: () => undefined };
}

function readTlsFile(path: string | undefined, usualName: string): string | undefined {
  try {
    return readFileSync(path ?? join(homedir(), '.postgresql', usualName), 'utf8');
  } catch (error) {
    if (path !== undefined) throw invalid(`--store: ${messageOf(error)}`);
    return undefined;
  }
}
