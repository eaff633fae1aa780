import type { FastifyRequest } from 'fastify';
import type { z } from 'zod';
import { describeIssue } from '../../protocol/commands/issues.js';
import { invalid } from '../../protocol/errors.js';
import { readParameter } from '../rest/command-of.js';
import { parseQuery } from '../rest/url.js';

/** Reads a query string by a schema: as JSON, unless the field is a string. */
export function queryOptions<Schema extends z.ZodObject>(
  subject: string,
  schema: Schema,
  request: FastifyRequest,
): z.infer<Schema> {
  const mark = request.url.indexOf('?');
  const texts = [...parseQuery(mark < 0 ? '' : request.url.slice(mark + 1))];
  const given = Object.fromEntries(
    texts.map(([name, text]) => [name, readParameter(schema.shape[name], text)]),
  );
  const parsed = schema.safeParse(given);
  if (!parsed.success) throw invalid(describeIssue(subject, schema, given));
  return parsed.data;
}
