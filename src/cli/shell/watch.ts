import tls from 'node:tls';
import type { Command as ShellCommand } from 'commander';
import type { SubscribeRequest } from '../../client/live/subscription.js';
import { socketCommands } from '../../commands/general.js';
import { allCommands } from '../../commands/index.js';
import { domainOf, families, familyOf } from '../../kinds/registry.js';
import { invalid, ManymapError, quote } from '../../protocol/errors.js';
import type { Change, LiveEvent } from '../../protocol/events.js';
import { addRemoteOptions, type Remote, remoteOf } from '../remote.js';
import { spellingHelp } from './arguments.js';
import { describe } from './calls.js';
import { addFlags, readFlags } from './flags.js';
import { addSpellingFlags, flagFieldsOf, readWords, wordsOf } from './forms.js';
import { addOutputFlag, print, printJson, styleOf } from './output.js';

const views = allCommands.filter(({ declaration }) => declaration.items && declaration.kinds !== undefined);
const viewFlags = Object.fromEntries(views.flatMap((view) => Object.entries(flagFieldsOf(view))));
const stepsFlag = { steps: socketCommands.subscribe.fields.steps.describe('Filter and transform steps') };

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
    .argument('[view]', 'A read that lists items, such as get or row; all of the structure by default')
    .argument('[arguments...]', 'The arguments of that read')
    .addHelpText('after', `\n${spellingHelp}`)
    .action(() => watch(shell));
  addFlags(shell, { ...viewFlags, ...stepsFlag });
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
  const description = await describe(remote, name);
  const family = familyOf(description.kind);
  const op = chosen ?? families[family].file.view;
  const offered = views.filter(({ section }) => section === family);
  const view = offered.find((each) => each.op === op);
  if (view === undefined) {
    throw invalid(
      `a ${description.kind} has no view ${quote(op)}; it has ${offered.map((each) => each.op).join(', ')}`,
    );
  }
  const spelling = { ...shell.opts(), domain: domainOf(description) };
  const flags = readFlags(shell, viewFlags, spelling);
  const fields = readWords(view, words, flags, spelling, ['watch <name>', op, ...wordsOf(view)].join(' '));
  const request: SubscribeRequest = {
    name,
    view: { op, ...fields, ...flags },
    ...readFlags(shell, stepsFlag),
  };
  const isTransformed = request.steps?.some((step) => 'transform' in step);
  return { request, headings: isTransformed ? undefined : view.declaration.headings };
}

async function eventPrinter(headings?: readonly string[]): Promise<(event: LiveEvent) => Promise<void>> {
  const { Columns, cellsOf } = await import('./table.js');
  const columns = new Columns();
  const rowOf = (change: Change): string[] => {
    if (change.type === 'clear') return ['-', '(everything)'];
    const cells = cellsOf(change.item, headings);
    if (change.type !== 'update') return [change.type === 'add' ? '+' : '-', ...cells];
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
