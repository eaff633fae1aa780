import type { Command as ShellCommand } from 'commander';
import { allCommands, commandsOf, type DeclaredCommand, type Section } from '../../commands/index.js';
import { familyOf } from '../../kinds/registry.js';
import { invalid } from '../../protocol/errors.js';
import { isJsonObject, type Json } from '../../protocol/json.js';
import { exitCodes } from '../exit-codes.js';
import { addRemoteOptions, type Remote, remoteOf } from '../remote.js';
import { spellingHelp } from './arguments.js';
import { type CommandFields, describe, domainOf, pagesOf, send } from './calls.js';
import { addFlags, type FieldSchemas, readFlags } from './flags.js';
import { addSpellingFlags, flagFieldsOf, readWords, takesName, usageOf, wordsOf } from './forms.js';
import { addOutputFlag, printItems, printResult, styleOf } from './output.js';

const headings: Readonly<Record<Section, string>> = {
  general: 'Structures, locks and the server',
  common: 'Structures, locks and the server',
  multimap: 'Multimaps',
  table: 'Tables',
  rangeSet: 'Range sets',
  socket: 'WebSocket',
};

/** Adds a shell command for each declared op. */
export function addDeclaredCommands(program: ShellCommand): void {
  const ops = new Set(allCommands.filter(({ section }) => section !== 'socket').map(({ op }) => op));
  for (const op of ops) addCommand(program.command(op), commandsOf(op));
}

function addCommand(shell: ShellCommand, commands: readonly DeclaredCommand[]): void {
  const [first] = commands;
  const single = commands.length === 1;
  const shape = shapeOf(commands);
  shell
    .helpGroup(single ? `${headings[first.section]}:` : 'Several kinds:')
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
  return `${single ? '' : `${headings[command.section]}: ${usageOf(command)}\n`}${summary}. Cost: ${cost}.`;
}

function isPaged(commands: readonly DeclaredCommand[]): boolean {
  return commands.some(({ declaration }) => 'cursor' in declaration.common);
}

function shapeOf(commands: readonly DeclaredCommand[]): FieldSchemas {
  const fields = commands.flatMap((command) =>
    Object.entries({ ...flagFieldsOf(command), ...command.declaration.common }),
  );
  return Object.fromEntries(fields.filter(([name]) => !['name', 'limit', 'cursor'].includes(name)));
}

async function run(
  shell: ShellCommand,
  commands: readonly DeclaredCommand[],
  shape: FieldSchemas,
): Promise<void> {
  const remote = remoteOf(shell);
  const { op } = commands[0];
  const { fields, command } = await compose(shell, commands, shape, remote);
  const style = styleOf(shell);
  let positive: boolean;
  if (answersItems(command, fields)) {
    positive = (await printItems(op, pagesOf(remote, fields, limitOf(shell)), style)) > 0;
  } else {
    const reply = await send(remote, fields);
    const { result } = reply;
    if (Array.isArray(result) && style !== 'reply' && listsWhatItRemoved(command))
      await printItems(op, [{ result }], style);
    else await printResult(op, reply, style);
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
  const dependsOnKind = name !== undefined && (commands.length > 1 || first.section === 'rangeSet');
  const description = dependsOnKind ? await describe(remote, name) : undefined;
  const command = description
    ? commands.find(({ section }) => section === familyOf(description.kind))
    : first;
  // With no form for this kind, the server's refusal says which kinds the command needs.
  if (command === undefined) return { command: first, fields: { op: first.op, name } };
  const spelling = { ...shell.opts(), domain: domainOf(description) };
  const flags = readFlags(shell, shape, spelling);
  return {
    command,
    fields: { op: command.op, name, ...readWords(command, words, flags, spelling), ...flags },
  };
}

function answersItems({ op, declaration }: DeclaredCommand, { collect }: CommandFields): boolean {
  if (op !== 'query') return declaration.items;
  return collect === undefined || (isJsonObject(collect) && ('index' in collect || 'uniqueIndex' in collect));
}

function listsWhatItRemoved({ declaration }: DeclaredCommand): boolean {
  return 'quiet' in declaration.fields;
}

function limitOf(shell: ShellCommand): number | undefined {
  const limit: Json | undefined = shell.getOptionValue('limit');
  if (limit === undefined) return undefined;
  if (!/^[1-9]\d*$/.test(String(limit))) throw invalid('--limit must be a whole number above 0');
  return Number(limit);
}
