import pg from 'pg';

export type Value =
  string | number | boolean | Buffer | null | undefined | readonly (string | number | boolean | null)[];

export type Statement = readonly [text: string, values?: readonly Value[]];

/** How far a commit must have got before it is reported: to the database's disk, or also to its synchronous standby. */
export type CommitLevel = 'local' | 'replicated';

/**
 * What a transaction relies on, whatever the server, the database or the role has set. Warnings must get
 * through, since one of them is all that tells of a commit which the standby lacks.
 */
const settings = `select set_config('client_min_messages', 'warning', true), set_config('lock_timeout', '0', true),
  set_config('statement_timeout', $1, true), set_config('synchronous_commit', case when $2 = 'local' then 'local'
    when current_setting('synchronous_commit') = 'remote_apply' then 'remote_apply' else 'on' end, true)`;

/**
 * Statements that go to the database in one write, with their `begin` and `commit`. So they take one round
 * trip, leave nothing in the session, and hold no lock while this process is frozen. The driver calls the
 * `handle` methods as the answers come.
 */
export class PipelinedTransaction<Row> implements pg.Submittable {
  /** Those of the last statement. Columns of type bigint come back as numbers. */
  readonly rows: Promise<Row[]>;
  private readonly statements: readonly Statement[];
  private columns: { readonly name: string; readonly parse: (text: string) => unknown }[] | undefined;
  private readonly found: Row[] = [];
  private resolve: (rows: Row[]) => void = () => {};
  handleError: (error: Error) => void = () => {};

  constructor(statements: readonly Statement[], level: CommitLevel, timeoutMs: number) {
    this.statements = [
      ['begin isolation level read committed'],
      [settings, [timeoutMs, level]],
      ...statements,
    ];
    this.rows = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.handleError = reject;
    });
  }

  submit(connection: pg.Connection): void {
    const last = this.statements.length - 1;
    connection.stream.cork();
    for (const [at, [text, values = []]] of [...this.statements, ['commit'] as Statement].entries()) {
      connection.parse({ name: '', text, types: [] }, true);
      connection.bind({ values: values.map(encode) }, true);
      if (at === last) connection.describe({ type: 'P' }, true);
      connection.execute({}, true);
    }
    connection.sync();
    connection.stream.uncork();
  }

  handleRowDescription({ fields }: { fields: readonly pg.FieldDef[] }): void {
    this.columns = fields.map(({ name, dataTypeID }) => ({
      name,
      parse: dataTypeID === pg.types.builtins.INT8 ? Number : pg.types.getTypeParser(dataTypeID),
    }));
  }

  handleDataRow({ fields }: { fields: readonly (string | null)[] }): void {
    if (this.columns === undefined) return;
    const row: Record<string, unknown> = {};
    for (const [at, { name, parse }] of this.columns.entries()) {
      const text = fields[at];
      row[name] = text === null ? null : parse(text);
    }
    this.found.push(row as Row);
  }

  handleCommandComplete(): void {}

  handleReadyForQuery(): void {
    this.resolve(this.found);
  }
}

function encode(value: Value): Buffer | string | null {
  if (value === undefined || value === null) return null;
  if (Buffer.isBuffer(value)) return value;
  if (typeof value !== 'object') return String(value);
  return `{${value.map((item) => (typeof item === 'string' ? `"${item.replace(/["\\]/g, '\\$&')}"` : String(item))).join()}}`;
}
