import { z } from 'zod';
import { fileFormats, mediaTypes } from '../../formats/options.js';
import { count, json } from '../../protocol/commands/fields.js';
import type { OpenApiOperation } from '../http/route-list.js';
import { jsonContent } from '../openapi/rest-operation.js';
import { jsonSchemaOf } from '../openapi/schemas.js';

const file = { schema: { type: 'string', format: 'binary' } };
const files = Object.fromEntries(Object.values(mediaTypes).map((type) => [type, file]));

const importReply = z.object({
  result: z.object({
    items: count.describe('How many items were read'),
    size: count.describe('How many the structure now holds'),
    first: json.describe('The first item, or null'),
    preview: z.array(json).optional().describe('The first ten items, in a dry run'),
    detected: z.object({
      format: z.enum(fileFormats),
      compression: z.literal('gzip').optional(),
      sheet: z.string().optional(),
      encoding: z.string().optional(),
      delimiter: z.string().optional(),
      header: z.boolean().optional(),
      layout: z.string().optional(),
      columns: z.record(z.string(), json).optional(),
      notes: z.array(z.string()),
    }),
  }),
  revision: count,
});

function parametersOf(query: z.ZodObject): object[] {
  return Object.entries(query.shape).map(([name, declared]) => {
    const { description, ...schema } = jsonSchemaOf(declared);
    const isPlain = ['string', 'integer', 'boolean'].includes(String(schema.type));
    return { name, in: 'query', description, schema: isPlain ? schema : { type: 'string' } };
  });
}

export function importOperation(query: z.ZodObject): OpenApiOperation {
  return {
    operationId: 'importFile',
    summary: 'Loads a file of entries, cells or ranges as one commit',
    tags: ['structure'],
    parameters: parametersOf(query),
    requestBody: { required: true, content: { 'application/octet-stream': file, ...files } },
    responses: { 200: { description: 'What was read', content: jsonContent(jsonSchemaOf(importReply)) } },
  };
}

export function exportOperation(query: z.ZodObject): OpenApiOperation {
  return {
    operationId: 'exportFile',
    summary: 'Streams the entries, cells or ranges of one revision',
    tags: ['structure'],
    parameters: parametersOf(query),
    responses: {
      200: { description: 'The file. If the export fails midway, the connection is cut.', content: files },
    },
  };
}
