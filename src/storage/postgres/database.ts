import pg from 'pg';
import { invalid, ManymapError, messageOf } from '../../protocol/errors.js';
import { clearTimeout, setTimeout } from '../../protocol/real-time.js';

export interface DatabaseSettings {
  readonly url: string;
  readonly connections: number;
  /** The longest wait for a connection, and then for the answer to one statement. */
  readonly timeoutMs: number;
}

/** A statement failed. Unless the database itself refused it, it may have been committed, or may yet be. */
export class DatabaseFailure extends ManymapError {
  /** Whether a person must act: the password, the database's name or a privilege is wrong. */
  readonly lasting: boolean;

  constructor(where: string, cause: unknown) {
    const state = cause instanceof pg.DatabaseError ? (cause.code ?? '') : '';
    super(state === diskFull ? 'out_of_space' : 'unavailable', `PostgreSQL at ${where}: ${reasonOf(cause)}`);
    this.lasting = lastingStates.test(state) || /^SASL|SSL|certificate/.test(messageOf(cause));
  }
}

const diskFull = '53100';
const lastingStates = /^(28|3D|3F|42)/;

/** The warning that comes with a commit which a synchronous standby may not have. */
const unreplicated = /SyncRepWaitForLSN/;

/**
 * A pool that runs single, self-committing statements. It keeps no state in a session and never leaves
 * a transaction open, so a pooler may stand in between and a frozen process holds no lock.
 */
export class Database {
  /** Host, port and database: the part of the URL that is safe to show. */
  readonly where: string;
  readonly connections: number;
  private readonly pool: pg.Pool;
  private readonly timeoutMs: number;
  private readonly clients = new Set<pg.Client>();

  constructor({ url, connections, timeoutMs }: DatabaseSettings) {
    this.where = describeUrl(url);
    this.connections = connections;
    this.timeoutMs = timeoutMs;
    this.pool = new pg.Pool({
      connectionString: url,
      max: connections,
      connectionTimeoutMillis: timeoutMs,
      keepAlive: true,
      fallback_application_name: 'manymap',
    });
    // A broken connection is dropped by the pool, and reported by the statement that was using it.
    this.pool.on('error', ignore);
    this.pool.on('connect', (client) => this.clients.add(client.on('error', ignore) as pg.Client));
    this.pool.on('remove', (client) => this.clients.delete(client as pg.Client));
  }

  /** Throws `DatabaseFailure`. Columns of type bigint come back as numbers. */
  async query<Row>(text: string, values?: unknown[]): Promise<Row[]> {
    let client: pg.PoolClient | undefined;
    try {
      client = await this.pool.connect();
      const rows = await this.run<Row>(client, text, values);
      client.release();
      return rows;
    } catch (error) {
      client?.release(true);
      throw new DatabaseFailure(this.where, error);
    }
  }

  /** Cuts the connections, which fails the statements that are running. */
  interrupt(): void {
    for (const client of this.clients) client.connection.stream.destroy();
  }

  /** Never waits for the database, which may be out of reach. */
  close(): void {
    if (this.pool.ending) return;
    this.pool.end().catch(ignore);
    this.interrupt();
  }

  /** The timeout is ours because `statement_timeout` ends neither a dead link nor a wait for a standby. */
  private async run<Row>(client: pg.PoolClient, text: string, values?: unknown[]): Promise<Row[]> {
    let reject: (error: Error) => void = ignore;
    const doubt = new Promise<never>((_, fail) => {
      reject = fail;
    });
    const onNotice = ({ routine, message }: { routine?: string; message?: string }): void => {
      if (unreplicated.test(routine ?? '')) reject(new Error(message));
    };
    const timer = setTimeout(() => reject(new Error(`no answer in ${this.timeoutMs} ms`)), this.timeoutMs);
    client.on('notice', onNotice);
    try {
      return (await Promise.race([doubt, client.query({ text, values, types })])).rows;
    } finally {
      clearTimeout(timer);
      client.off('notice', onNotice);
    }
  }
}

const types: pg.CustomTypesConfig = {
  getTypeParser: (type, format) =>
    type === pg.types.builtins.INT8 ? Number : pg.types.getTypeParser(type, format),
};

/** The error never repeats the URL, which may hold a password. */
function describeUrl(url: string): string {
  try {
    if (/^postgres(ql)?:\/\//.test(url)) {
      const { host, port, database } = new pg.Client({ connectionString: url });
      return `${host}:${port}/${database}`;
    }
  } catch (error) {
    if ((error as NodeJS.ErrnoException).syscall !== undefined) throw invalid(`--store: ${messageOf(error)}`);
  }
  throw invalid(
    '--store must be a URL like postgres://user:password@host:5432/database, with any of # / ? % in the password percent-encoded',
  );
}

/** A host with several addresses fails with an `AggregateError`, which has no message of its own. */
function reasonOf(error: unknown): string {
  return messageOf(error instanceof AggregateError ? error.errors[0] : error);
}

function ignore(): void {}
