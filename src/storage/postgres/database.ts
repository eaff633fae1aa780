import pg from 'pg';
import { ManymapError, messageOf } from '../../protocol/errors.js';
import { clearTimeout, setImmediate, setTimeout } from '../../protocol/real-time.js';
import { Connector } from './connector.js';
import { type CommitLevel, PipelinedTransaction, type Statement, type Value } from './transaction.js';

export interface DatabaseSettings {
  /** A connection string, in either of libpq's forms. */
  readonly url: string;
  readonly connections: number;
  /** The longest wait for a free connection, and then for the answer to one transaction. */
  readonly timeoutMs: number;
  /** The longest wait for a new connection; `timeoutMs` by default. */
  readonly connectTimeoutMs?: number;
  /** `replicated` by default. */
  readonly commitLevel?: CommitLevel;
  /** Asked when a transaction has timed out, and over another connection: see `Database.linger`. */
  awaitsStandby?(): Promise<boolean>;
}

/** A transaction failed. Unless the database itself refused it, it may have been committed, or may yet be. */
export class DatabaseFailure extends ManymapError {
  /** Whether a person must act: the password, the database's name or a privilege is wrong. */
  readonly lasting: boolean;
  /** Whether only the connection was at fault, or a deadlock, so that the same transaction may work at once. */
  readonly passing: boolean;

  constructor(where: string, cause: unknown) {
    const state = cause instanceof pg.DatabaseError ? (cause.code ?? '') : undefined;
    super(state === diskFull ? 'out_of_space' : 'unavailable', `PostgreSQL at ${where}: ${reasonOf(cause)}`);
    this.lasting =
      state === undefined
        ? /^SASL|support SSL|certificate/.test(messageOf(cause))
        : lastingStates.test(state);
    this.passing = state === undefined ? !(cause instanceof Unconfirmed) : passingStates.test(state);
  }
}

/** The connection works, but the commit was not confirmed as it must be. */
class Unconfirmed extends Error {}

const diskFull = '53100';
const lastingStates = /^(28|3D|3F|42)/;
const passingStates = /^(08|28|40P01|53300|55000|57P0)/;
/** The warning that comes with a commit which a synchronous standby may not have. */
const unreplicated = /SyncRepWaitForLSN/;
const late = Symbol('late');
const lingerPauseMs = 1000;

/**
 * A pool that runs whole transactions, one round trip each. It keeps no state in a session, so a pooler may
 * stand in between.
 */
export class Database {
  /** Host, port and database: the part of the connection string that is safe to show. */
  readonly where: string;
  readonly warnings: readonly string[];
  readonly connections: number;
  private readonly connector: Connector;
  private readonly clients = new Set<pg.Client>();
  private readonly idle = new Set<pg.Client>();
  /** Those who wait for a turn. A turn is the right to use one connection, or to open it. */
  private readonly waiting = new Set<() => void>();
  private freeTurns: number;
  private closed = false;

  constructor(private readonly settings: DatabaseSettings) {
    this.connector = new Connector(settings.url);
    this.where = this.connector.where;
    this.warnings = this.connector.warnings;
    this.connections = settings.connections;
    this.freeTurns = settings.connections;
  }

  /** One statement as a transaction of its own. */
  query<Row>(text: string, values?: readonly Value[]): Promise<Row[]> {
    return this.transaction([text, values]);
  }

  /** Returns the rows of the last statement, or throws `DatabaseFailure`. Each statement sees what others committed before it. */
  async transaction<Row>(...statements: Statement[]): Promise<Row[]> {
    try {
      await this.takeTurn();
      return await this.run<Row>(statements);
    } catch (error) {
      throw new DatabaseFailure(this.where, error);
    }
  }

  /** Opens every connection now, so that none has to be opened while a caller waits. Failures are left for later. */
  async warmUp(): Promise<void> {
    await Promise.allSettled(Array.from({ length: this.connections }, () => this.query('select')));
  }

  /** Cuts the connections, which fails the transactions that are running. */
  interrupt(): void {
    for (const client of this.clients) this.discard(client);
  }

  /** Never waits for the database, which may be out of reach. */
  close(): void {
    this.closed = true;
    for (const client of this.idle) client.connection.end();
    this.interrupt();
  }

  private async takeTurn(): Promise<void> {
    if (this.freeTurns > 0) return void this.freeTurns--;
    const { timeoutMs } = this.settings;
    let wake = (): void => {};
    const turn = new Promise<void>((resolve) => {
      wake = resolve;
    });
    this.waiting.add(wake);
    if ((await within(timeoutMs, turn)) === late && this.waiting.delete(wake)) {
      throw new Unconfirmed(`no connection was free in ${timeoutMs} ms`);
    }
  }

  private passTurn(): void {
    const [next] = this.waiting;
    if (this.waiting.delete(next)) next();
    else this.freeTurns++;
  }

  /** The timeout is ours because `statement_timeout` ends neither a dead link nor a wait for a standby. */
  private async run<Row>(statements: readonly Statement[]): Promise<Row[]> {
    const { timeoutMs, commitLevel = 'replicated' } = this.settings;
    let client: pg.Client | undefined;
    let lingering: Promise<void> | undefined;
    try {
      client = await this.connection();
      const transaction = new PipelinedTransaction<Row>(statements, commitLevel, timeoutMs);
      client.removeAllListeners('notice').on('notice', ({ routine, message }) => {
        if (unreplicated.test(routine ?? '')) transaction.handleError(new Unconfirmed(message));
      });
      const rows = await within(timeoutMs, client.query(transaction).rows);
      if (rows === late) {
        lingering = this.linger(transaction.rows);
        throw new Unconfirmed(`no answer in ${timeoutMs} ms`);
      }
      if (this.clients.has(client)) this.idle.add(client);
      this.passTurn();
      return rows;
    } catch (error) {
      void Promise.resolve(lingering).then(() => {
        if (client !== undefined) this.discard(client);
        this.passTurn();
      });
      throw error;
    }
  }

  /**
   * A backend that waits for a synchronous standby does not notice that its client has gone. So its connection
   * keeps its turn for as long as that lasts, or each timeout would leave one more backend behind.
   */
  private async linger(answer: Promise<unknown>): Promise<void> {
    const ended = answer.catch(() => {});
    while (await this.settings.awaitsStandby?.().catch(() => false)) {
      if ((await within(lingerPauseMs, ended)) !== late) return;
    }
  }

  private async connection(): Promise<pg.Client> {
    const idle = [...this.idle].at(-1);
    if (idle !== undefined && this.idle.delete(idle)) return idle;
    const { timeoutMs, connectTimeoutMs = timeoutMs } = this.settings;
    if (!this.closed) {
      const client = await this.connector.connect(connectTimeoutMs);
      this.clients.add(client.on('error', () => this.discard(client)));
      if (!this.closed) return client;
      this.discard(client);
    }
    throw new Unconfirmed('the connections have been closed');
  }

  private discard(client: pg.Client): void {
    this.clients.delete(client);
    this.idle.delete(client);
    client.connection.stream.destroy();
  }
}

/** An answer that arrived while this process was held up still counts, since input is read before the verdict. */
function within<Outcome>(timeoutMs: number, work: Promise<Outcome>): Promise<Outcome | typeof late> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => setImmediate(resolve, late), timeoutMs);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** A host with several addresses fails with an `AggregateError`, which has no message of its own. */
function reasonOf(error: unknown): string {
  return messageOf(error instanceof AggregateError ? error.errors[0] : error);
}
