import { invalid } from '../protocol/errors.js';
import type { Connection } from './connection.js';
import type { CallOptions, OutgoingCommand, WriteOptions } from './types.js';
import { prepareCommand } from './wire/prepare-command.js';

/** Collects commands: `handle.in(batch)` sends them here. */
export type Batch = Connection;

export type BatchOptions = Omit<WriteOptions, 'ifRevision' | 'lockToken' | 'expect'>;

export interface BatchReply<Calls extends readonly unknown[]> {
  /** The result of each call that the function returned. */
  readonly results: { -readonly [Index in keyof Calls]: Awaited<Calls[Index]> };
  /** The revision, after the batch, of every structure that it names. */
  readonly revisions: Readonly<Record<string, number>>;
}

export async function runBatch<Calls extends readonly unknown[]>(
  connection: Connection,
  // biome-ignore lint/suspicious/noConfusingVoidType: a function that only writes need not return its calls
  build: (batch: Batch) => Calls | void,
  options?: BatchOptions,
): Promise<BatchReply<Calls>> {
  const builder = new BatchBuilder();
  try {
    const calls = builder.collect(build);
    const reply = await connection.reply<unknown[]>({ op: 'batch', commands: builder.commands }, options);
    for (const [index, { resolve }] of builder.callers.entries()) resolve(reply.result[index] as never);
    const results = (await Promise.all(calls)) as BatchReply<Calls>['results'];
    return { results, revisions: reply.revisions ?? {} };
  } catch (error) {
    for (const { reject } of builder.callers) reject(error);
    throw error;
  }
}

class BatchBuilder implements Connection {
  readonly commands: OutgoingCommand[] = [];
  readonly callers: { resolve(value: never): void; reject(error: unknown): void }[] = [];
  private open = true;

  collect(build: (batch: Batch) => unknown): unknown[] {
    try {
      const calls = build(this);
      if (Array.isArray(calls) || calls === undefined) return calls ?? [];
      if (calls instanceof Promise) calls.catch(() => {});
      throw invalid("a batch's function must return an array of its calls, or nothing, and cannot be async");
    } finally {
      this.open = false;
    }
  }

  /** Throws instead of rejecting, so that a batch is never sent with one of its commands missing. */
  result<Value>(command: OutgoingCommand, options?: CallOptions): Promise<Value> {
    if (!this.open) throw invalid('a batch takes commands only while its function runs');
    prepareCommand(command, options);
    this.commands.push(command);
    const result = new Promise<Value>((resolve, reject) => this.callers.push({ resolve, reject }));
    // The batch's own promise reports a failure.
    result.catch(() => {});
    return result;
  }

  reply(): never {
    throw invalid('a batch cannot page or ask for a revision; its reply has the revisions');
  }

  subscribe(): never {
    throw invalid('a batch cannot watch');
  }
}
