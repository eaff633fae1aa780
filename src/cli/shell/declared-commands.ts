import type { Command as ShellCommand } from 'commander';
import { z } from 'zod';
import { allCommands, commandsOf, type DeclaredCommand, titleOf } from '../../commands/index.js';
import { domainOf, familyOf } from '../../kinds/registry.js';
import { invalid } from '../../protocol/errors.js';
import { isJsonObject, type Json } from '../../protocol/json.js';
import { exitCodes } from '../exit-codes.js';
import { addRemoteOptions, type Remote, remoteOf } from '../remote.js';
import { needsDomain, spellingHelp } from './arguments.js';
import { type CommandFields, describe, pagesOf, send } from './calls.js';
import { addFlags, type FieldSchemas, readFlags, summaryOf } from './flags.js';
import { addSpellingFlags, flagFieldsOf, readWords, takesName, usageOf, wordsOf } from './forms.js';
import { addOutputFlag, printItems, printResult, styleOf } from './output.js';

/** Adds a shell command for each declared op. */
export function addDeclaredCommands(program: ShellCommand): void {
  const ops = new Set(
    allCommands.filter(({ declaration }) => declaration.scope !== 'connection').map(({ op }) => op),
  );
  for (const op of ops) addCommand(program.command(op), commandsOf(op));
}

function addCommand(shell: ShellCommand, commands: readonly DeclaredCommand[]): void {
  const [first] = commands;
  const single = commands.length === 1;
  const shape = shapeOf(commands);
  shell
    .helpGroup(
      single ? `${titleOf(first.section === 'common' ? 'general' : first.section)}:` : 'Several kinds:',
    )
    .summary(commands.map(({ declaration }) => declaration.summary.split('; ')[0]).join(' / '))
    .description(commands.map((command) => explain(command, single)).join('\n\n'))
    .usage(`${single ? usageOf(first).slice(first.op.length) : '<name> <arguments...>'} [options]`.trim());
  if (takesName(first)) shell.argument('<name>');
  shell.argument('[arguments...]').action(() => run(shell, commands, shape));
  addFlags(shell, shape);
  if (isPaged(commands)) shell.option('--limit <n>', 'Print at most this many items; all by default');
  addSpellingFlags(shell, commands);
  addOutputFlag(shell);
  shell.option('--test', `Exit with ${exitCodes.negative} if the result is false, null or an empty list`);
  addRemoteOptions(shell);
  if (commands.some((command) => wordsOf(command).length > 0))
    shell.addHelpText('after', `\n${spellingHelp}`);
}

function explain(command: DeclaredCommand, single: boolean): string {
  const { summary, cost } = command.declaration;
  return `${single ? '' : `${titleOf(command.section)}: ${usageOf(command)}\n`}${summary}. Cost: ${cost}.`;
}

function isPaged(commands: readonly DeclaredCommand[]): boolean {
  return commands.some(({ declaration }) => 'cursor' in declaration.common);
}

function shapeOf(commands: readonly DeclaredCommand[]): FieldSchemas {
  const fields = commands.flatMap((command) =>
    Object.entries({ ...flagFieldsOf(command), ...command.declaration.common }),
  );
  const flags = fields.filter(([name]) => !['name', 'limit', 'cursor'].includes(name));
  // One flag serves every kind, so its help says what it means to each.
  const meaningOf = (name: string): string =>
    [...new Set(flags.filter(([other]) => other === name).map(([, field]) => summaryOf(field)))].join(' / ');
  return Object.fromEntries(
    flags.map(([name, field]) => [name, z.optional(field).describe(meaningOf(name))]),
  );
}

async function run(
  shell: ShellCommand,
  commands: readonly DeclaredCommand[],
  shape: FieldSchemas,
): Promise<void> {
  const remote = remoteOf(shell);
  const { fields, command } = await compose(shell, commands, shape, remote);
  const { declaration } = command;
  const style = styleOf(shell);
  let positive: boolean;
  // An expectation tests the whole result, so that is not paged.
  const isWhole = fields.expect !== undefined;
  if (answersItems(command, fields) && !isWhole) {
    positive = (await printItems(declaration, pagesOf(remote, fields, limitOf(shell)), style)) > 0;
  } else {
    const reply = await send(remote, isWhole ? { ...fields, limit: limitOf(shell) } : fields);
    const { result } = reply;
    if (Array.isArray(result) && style !== 'reply' && (declaration.items || listsWhatItRemoved(command)))
      await printItems(declaration, [{ result }], style);
    else await printResult(declaration, reply, style);
    positive = Array.isArray(result) ? result.length > 0 : result !== false && result !== null;
  }
  if (shell.getOptionValue('test') && !positive) process.exitCode = exitCodes.negative;
}

/** The structure is looked up first when its kind or domain decides what the words mean. */
async function compose(
  shell: ShellCommand,
  commands: readonly DeclaredCommand[],
  shape: FieldSchemas,
  remote: Remote,
): Promise<{ command: DeclaredCommand; fields: CommandFields }> {
  const [first] = commands;
  const words = [...shell.args];
  const name = takesName(first) ? words.shift() : undefined;
  const dependsOnKind =
    name !== undefined && (commands.length > 1 || Object.values(first.declaration.fields).some(needsDomain));
  const description = dependsOnKind ? await describe(remote, name) : undefined;
  const command = description
    ? commands.find(({ section }) => section === familyOf(description.kind))
    : first;
  // With no form for this kind, the server's refusal says which kinds the command needs.
  if (command === undefined) return { command: first, fields: { op: first.op, name } };
  const spelling = { ...shell.opts(), domain: description && domainOf(description) };
  const flags = readFlags(shell, shape, spelling);
  return {
    command,
    fields: { op: command.op, name, ...readWords(command, words, flags, spelling), ...flags },
  };
}

function answersItems({ declaration }: DeclaredCommand, { collect }: CommandFields): boolean {
  if (!('collect' in declaration.fields)) return declaration.items;
  return collect === undefined || (isJsonObject(collect) && ('index' in collect || 'uniqueIndex' in collect));
}

function listsWhatItRemoved({ declaration }: DeclaredCommand): boolean {
  return declaration.waits === true || 'quiet' in declaration.fields;
}

function limitOf(shell: ShellCommand): number | undefined {
  const limit: Json | undefined = shell.getOptionValue('limit');
  if (limit === undefined) return undefined;
  if (!/^[1-9]\d*$/.test(String(limit))) throw invalid('--limit must be a whole number above 0');
  return Number(limit);
}
