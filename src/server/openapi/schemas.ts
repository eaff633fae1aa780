import { z } from 'zod';
import { allCommands, type DeclaredCommand } from '../../commands/index.js';
import { type Declaration, schemaOf } from '../../protocol/commands/declaration.js';
import { errorStatus } from '../../protocol/errors.js';

export type JsonSchema = Record<string, unknown>;

export function jsonSchemaOf(schema: z.ZodType): JsonSchema {
  const { $schema, ...rest } = z.toJSONSchema(schema, {
    io: 'input',
    unrepresentable: 'any',
    override: ({ jsonSchema }) => {
      // Generators would make every count a 32-bit integer, or give it a check that says nothing.
      if (jsonSchema.type !== 'integer') return;
      jsonSchema.format = 'int64';
      delete jsonSchema.maximum;
    },
  });
  return rest;
}

export function ref(name: string): JsonSchema {
  return { $ref: `#/components/schemas/${name}` };
}

export function capitalised(word: string): string {
  return word[0].toUpperCase() + word.slice(1);
}

/** Such as `multimapPut`, `tablePut` and `create`: one op may mean several commands. */
export function nameOf({ op, section }: Pick<DeclaredCommand, 'op' | 'section'>): string {
  return section === 'general' || section === 'common' ? op : section + capitalised(op);
}

export function choiceNote({ oneOf }: Declaration): string {
  if (oneOf === undefined) return '';
  return ` Give exactly one of: ${oneOf.map((group) => group.join(' and ')).join('; ')}.`;
}

const id = { type: ['string', 'number'], description: "The command's id, if it had one" };
const revision = {
  type: 'integer',
  format: 'int64',
  description: "The structure's revision after the command",
};
const cursor = { type: 'string', description: 'Present when more items remain' };

export function replySchemaOf({ result, items }: Declaration): JsonSchema {
  const properties = items
    ? { result: { type: 'array', items: jsonSchemaOf(result) }, revision, cursor }
    : { result: jsonSchemaOf(result), revision };
  return { type: 'object', properties, required: ['result'] };
}

/** The named schemas: errors, replies, and every command that HTTP takes. */
export function componentSchemas(): Record<string, JsonSchema> {
  const commands = allCommands
    .filter(({ section }) => section !== 'socket')
    .map((command): [string, JsonSchema] => {
      const { op, declaration } = command;
      const description = `${declaration.summary}.${choiceNote(declaration)}`;
      return [
        `${capitalised(nameOf(command))}Command`,
        { description, ...jsonSchemaOf(schemaOf(op, declaration)) },
      ];
    });
  return {
    Fault: {
      type: 'object',
      properties: {
        code: { type: 'string', enum: Object.keys(errorStatus) },
        message: { type: 'string' },
        index: { type: 'integer', description: 'The place of the failed command in a batch' },
      },
      required: ['code', 'message'],
    },
    Failure: { type: 'object', properties: { id, error: ref('Fault') }, required: ['error'] },
    Reply: {
      type: 'object',
      description: 'It has either result or error',
      properties: {
        id,
        result: {},
        error: ref('Fault'),
        revision,
        revisions: {
          type: 'object',
          additionalProperties: revision,
          description: "A batch's revisions, by name",
        },
        cursor,
      },
    },
    Command: { anyOf: commands.map(([name]) => ref(name)) },
    ...Object.fromEntries(commands),
  };
}
