import tls from 'node:tls';
import type { Command as ShellCommand } from 'commander';
import { hasCode } from '../../client/errors.js';
import type { SubscribeRequest } from '../../client/live/subscription.js';
import { socketCommands } from '../../commands/general.js';
import { allCommands, type DeclaredCommand } from '../../commands/index.js';
import { type Description, domainOf, families, familyOf } from '../../kinds/registry.js';
import { invalid, ManymapError, quote } from '../../protocol/errors.js';
import type { Change, LiveEvent } from '../../protocol/events.js';
import { addRemoteOptions, type Remote, remoteOf } from '../remote.js';
import { spellingHelp } from './arguments.js';
import { describe } from './calls.js';
import { addFlags, readFlags } from './flags.js';
import { addSpellingFlags, flagFieldsOf, readWords, wordsOf } from './forms.js';
import { addOutputFlag, print, printJson, styleOf } from './output.js';

const views = allCommands.filter(
  ({ declaration: { scope, role, unwatchable } }) => scope === 'contents' && role === 'read' && !unwatchable,
);
const viewFlags = Object.fromEntries(
  views.flatMap((view) => Object.entries(flagFieldsOf(view))).filter(([name]) => name !== 'from'),
);
const { steps, collect, allowAbsent } = socketCommands.subscribe.fields;
const queryFlags = {
  steps: steps.describe('The steps of a query'),
  collect: collect.describe('Show one result, such as size or {"sum":"/1"}'),
  allowAbsent,
};

/** A subscription cannot be paused, so past this much unread output the command gives up. */
const mostUnreadBytes = 256 * 1024 * 1024;

export function addWatch(program: ShellCommand): ShellCommand {
  const shell = program
    .command('watch')
    .summary("Prints a view's items, then each change")
    .description(
      "Prints a view's items and then each change, until interrupted. It resumes after a disconnect.",
    )
    .argument('<name>', 'The structure')
    .argument('[view]', 'A read, such as get, row or count; all of the structure by default')
    .argument('[arguments...]', 'The arguments of that read')
    .addHelpText('after', `\n${spellingHelp}`)
    .action(() => watch(shell));
  addFlags(shell, { ...viewFlags, ...queryFlags });
  addSpellingFlags(shell, views);
  addOutputFlag(shell, ['table', 'json']);
  return addRemoteOptions(shell);
}

async function watch(shell: ShellCommand): Promise<void> {
  const remote = remoteOf(shell);
  const { request, headings } = await requestOf(shell, remote);
  const show = styleOf(shell) === 'table' ? await eventPrinter(headings) : printJson;
  const { connect, ConnectionError } = await import('../../client/index.js');
  if (remote.tls !== undefined) useForEveryTlsSocket(remote.tls);
  const client = connect(remote.url, { token: remote.token });
  let failure: Error = new ManymapError('not_found', `${quote(request.name)} was dropped`);
  const subscription = client.subscribe(request, (event) => {
    void show(event);
    if (event.type === 'end' && event.error !== undefined)
      failure = new ManymapError(event.error.code, event.error.message);
    if (process.stdout.writableLength <= mostUnreadBytes) return;
    failure = new Error('the output is not being read');
    subscription.close();
  });
  try {
    await subscription.done;
  } catch (error) {
    throw error instanceof ConnectionError ? new ManymapError('unavailable', error.message) : error;
  } finally {
    await client.close();
  }
  throw failure;
}

/** The client is also for browsers, so it takes no TLS options. This process talks to no other server. */
function useForEveryTlsSocket(options: tls.ConnectionOptions): void {
  const { connect } = tls;
  Object.assign(tls, { connect: (given: tls.ConnectionOptions) => connect({ ...given, ...options }) });
}

async function requestOf(
  shell: ShellCommand,
  remote: Remote,
): Promise<{ request: SubscribeRequest; headings?: readonly string[] }> {
  const [name, chosen, ...words] = shell.args;
  const description = await describe(remote, name).catch((error) => {
    if (shell.opts().allowAbsent && hasCode(error, 'not_found')) return undefined;
    throw error;
  });
  const view = viewOf(description, chosen, words);
  const { op } = view;
  const spelling = { ...shell.opts(), domain: description && domainOf(description) };
  const flags = readFlags(shell, viewFlags, spelling);
  const fields = readWords(view, words, flags, spelling, ['watch <name>', op, ...wordsOf(view)].join(' '));
  const request: SubscribeRequest = {
    name,
    view: { op, ...fields, ...flags },
    ...readFlags(shell, queryFlags),
  };
  const isReshaped =
    request.collect !== undefined ||
    request.steps?.some((step) => ['transform', 'flatten', 'group', 'append'].some((name) => name in step));
  return { request, headings: isReshaped ? undefined : view.declaration.headings };
}

/** Without a structure to go by, the number of arguments tells one family's read from another's. */
function viewOf(
  description: Description | undefined,
  chosen: string | undefined,
  words: readonly string[],
): DeclaredCommand {
  if (description === undefined) {
    const named = views.filter(({ op }) => op === chosen);
    if (named.length === 0)
      throw invalid('the structure does not exist yet, so name the read to watch, such as entries');
    return named.find((each) => wordsOf(each).length === words.length) ?? named[0];
  }
  const family = familyOf(description.kind);
  const op = chosen ?? families[family].file.view;
  const offered = views.filter(({ section }) => section === family || section === 'common');
  const view = offered.find((each) => each.op === op);
  if (view !== undefined) return view;
  throw invalid(
    `a ${description.kind} has no view ${quote(op)}; it has ${offered.map((each) => each.op).join(', ')}`,
  );
}

async function eventPrinter(headings?: readonly string[]): Promise<(event: LiveEvent) => Promise<void>> {
  const { Columns, cellsOf } = await import('./table.js');
  const columns = new Columns();
  const rowOf = (change: Change): string[] => {
    if (change.type === 'clear') return ['-', '(everything)'];
    const cells = cellsOf(change.item, headings);
    if (change.index !== undefined) cells.push(`(at ${change.index})`);
    if (change.type === 'remove') return ['-', ...cells, ...(change.expired ? ['(expired)'] : [])];
    if (change.type === 'add') return ['+', ...cells];
    const old = cellsOf(change.old, headings).filter((cell, at) => cell !== cells[at]);
    return ['~', ...cells, `(was ${old.join('  ')})`];
  };
  return async (event) => {
    if (event.type === 'snapshot') {
      const title = event.first ? `snapshot at revision ${event.revision}\n` : '';
      await print(title + columns.format(event.items.map((item) => [' ', ...cellsOf(item, headings)])));
    } else if (event.type === 'change') {
      await print(`revision ${event.revision}\n${columns.format(event.changes.map(rowOf))}`);
    }
  };
}
