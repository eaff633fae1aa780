import { type Command, Option } from 'commander';
import { z } from 'zod';
import { options as structureOptions } from '../../kinds/registry.js';
import { requiredPart } from '../../protocol/commands/fields.js';
import { ManymapError } from '../../protocol/errors.js';
import { isJsonObject, type Json } from '../../protocol/json.js';
import { flagOf } from '../../protocol/limits.js';
import { readField, type WordRules } from './arguments.js';

export type FieldSchemas = Readonly<Record<string, z.core.$ZodType>>;

/** Switches that may need turning off, since they are not off by default. */
const negatable = ['header', 'quotes', 'comments', 'masks', 'wholeDays'];

/** Adds a flag for each field, and one for each of a structure's `options`. */
export function addFlags(command: Command, shape: FieldSchemas): void {
  for (const [name, declared] of Object.entries(shape)) {
    const schema = requiredPart(declared);
    const option = new Option(flagOf(name) + placeholderOf(name, schema), summaryOf(declared));
    command.addOption(schema instanceof z.ZodEnum ? option.choices(schema.options.map(String)) : option);
    if (negatable.includes(name)) command.option(flagOf(`no-${name}`), `The opposite of ${flagOf(name)}`);
    if (name === 'options') addFlags(command, structureOptions.shape);
  }
}

export function summaryOf(schema: z.core.$ZodType): string {
  const own = z.globalRegistry.get(schema)?.description;
  return own ?? (schema instanceof z.ZodOptional ? summaryOf(schema.unwrap()) : '');
}

function placeholderOf(name: string, schema: z.core.$ZodType): string {
  if (schema instanceof z.ZodBoolean) return '';
  if (schema instanceof z.ZodNumber) return ' <n>';
  if (schema instanceof z.ZodEnum) return ' <choice>';
  if (schema instanceof z.ZodString) return ' <text>';
  return name === 'range' ? ' <range>' : ' <json>';
}

/** The fields that the flags of `addFlags` were given. */
export function readFlags(
  command: Command,
  shape: FieldSchemas,
  spelling: WordRules = {},
): Record<string, Json> {
  const fields: Record<string, Json> = {};
  for (const [name, schema] of Object.entries(shape)) {
    const given: string | boolean | undefined = command.getOptionValue(name);
    if (given !== undefined)
      fields[name] = typeof given === 'string' ? readField(name, schema, given, spelling) : given;
  }
  const options = 'options' in shape ? readFlags(command, structureOptions.shape) : {};
  if (Object.keys(options).length > 0)
    fields.options = { ...(isJsonObject(fields.options) && fields.options), ...options };
  return fields;
}

/** Respells the `name=value` options in a server's message as flags, and leaves quoted text alone. */
export function inFlagTerms(message: string, shape: FieldSchemas): string {
  return message.replace(
    /"(?:[^"\\]|\\.)*"|\b(\w+)=(true|false|;|\[\))?/g,
    (whole, name?: string, value?: string) => {
      if (name === undefined || !Object.hasOwn(shape, name)) return whole;
      if (value === 'true' || value === 'false') return flagOf(value === 'true' ? name : `no-${name}`);
      return `${flagOf(name)}=${value === undefined ? '' : `'${value}'`}`;
    },
  );
}

export function withFlagTerms(error: unknown, shape: FieldSchemas): unknown {
  return error instanceof ManymapError
    ? new ManymapError(error.code, inFlagTerms(error.message, shape))
    : error;
}
