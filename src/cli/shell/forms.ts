import type { Command as ShellCommand } from 'commander';
import { z } from 'zod';
import type { DeclaredCommand } from '../../commands/index.js';
import { requiredPart } from '../../protocol/commands/fields.js';
import { invalid } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';
import { flagOf } from '../../protocol/limits.js';
import { markOf, needsDomain, readElement, readField, valueFields, type WordRules } from './arguments.js';
import type { FieldSchemas } from './flags.js';

/**
 * How a declaration is written in the shell. Its required fields are arguments in their declared order, as
 * is the first choice of a `oneOf`. A list among them takes all the remaining words. The rest are flags.
 */

function argumentsOf({ declaration: { fields, oneOf } }: DeclaredCommand): string[] {
  return Object.keys(fields).filter(
    (name) => !(fields[name] instanceof z.ZodOptional) || oneOf?.[0].includes(name),
  );
}

function isList({ declaration }: DeclaredCommand, name: string): boolean {
  return requiredPart(declaration.fields[name]) instanceof z.ZodArray;
}

/** The command's own fields that are flags. A list is one too, so that it can be empty or come from a file. */
export function flagFieldsOf(command: DeclaredCommand): FieldSchemas {
  const words = argumentsOf(command).filter((name) => !isList(command, name));
  return Object.fromEntries(
    Object.entries(command.declaration.fields).filter(([name]) => !words.includes(name)),
  );
}

export function takesName({ declaration }: DeclaredCommand): boolean {
  return 'name' in declaration.common;
}

/** The arguments after the structure's name. */
export function wordsOf(command: DeclaredCommand): string[] {
  return argumentsOf(command).map((name) => (isList(command, name) ? `<${name}...>` : `<${name}>`));
}

export function usageOf(command: DeclaredCommand): string {
  return [command.op, ...(takesName(command) ? ['<name>'] : []), ...wordsOf(command)].join(' ');
}

export function addSpellingFlags(shell: ShellCommand, commands: readonly DeclaredCommand[]): void {
  const fields = commands.flatMap(({ declaration }) => Object.entries(declaration.fields));
  const spelled = fields.filter(([, schema]) => !needsDomain(schema));
  if (spelled.some(([name, schema]) => markOf(schema) === 'key' || name === 'range')) {
    shell.option('--json-keys', 'Read keys, rows and columns as JSON');
  }
  if (spelled.some(([name]) => valueFields.includes(name))) {
    shell.option('--string-values', 'Read values as strings, even those that are valid JSON');
  }
}

/** Reads the words after the structure's name. `flags` are the fields that flags have given already. */
export function readWords(
  command: DeclaredCommand,
  words: readonly string[],
  flags: Readonly<Record<string, Json>>,
  spelling: WordRules,
  usage = usageOf(command),
): Record<string, Json> {
  const { fields, oneOf = [] } = command.declaration;
  const otherChoices = oneOf.slice(1).flat();
  const names = otherChoices.some((name) => name in flags)
    ? []
    : argumentsOf(command).filter((name) => !(name in flags));
  const endsInList = names.length > 0 && isList(command, names[names.length - 1]);
  if (words.length < names.length || (words.length > names.length && !endsInList)) {
    const fault =
      words.length < names.length ? `${names[words.length]} is missing` : 'there are too many arguments';
    const others = otherChoices.map((name) => `, or with ${flagOf(name)}`).join('');
    throw invalid(`${fault}; write it as: manymap ${usage}${others}`);
  }
  return Object.fromEntries(
    names.map((name, at) => [
      name,
      isList(command, name)
        ? words.slice(at).map((word) => readElement(name, fields[name], word, spelling))
        : readField(name, fields[name], words[at], spelling),
    ]),
  );
}
