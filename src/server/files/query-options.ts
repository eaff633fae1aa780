import type { FastifyRequest } from 'fastify';
import { z } from 'zod';
import { describeIssue } from '../../protocol/commands/issues.js';
import { invalid } from '../../protocol/errors.js';
import { jsonOrText } from '../rest/command-of.js';
import { parseQuery } from '../rest/url.js';

/** Reads a query string by a schema: as JSON, unless the field is a string. */
export function queryOptions<Schema extends z.ZodObject>(
  subject: string,
  schema: Schema,
  request: FastifyRequest,
): z.infer<Schema> {
  const mark = request.url.indexOf('?');
  const given = Object.fromEntries(
    [...parseQuery(mark < 0 ? '' : request.url.slice(mark + 1))].map(([name, text]) => {
      const declared: unknown = schema.shape[name];
      const isText = declared instanceof z.ZodOptional && declared.unwrap() instanceof z.ZodString;
      return [name, isText ? text : jsonOrText(text)];
    }),
  );
  const parsed = schema.safeParse(given);
  if (!parsed.success) throw invalid(describeIssue(subject, schema, given));
  return parsed.data;
}
