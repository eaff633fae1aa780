import { z } from 'zod';
import { guardHeaders } from '../http/guards.js';
import type { OpenApiOperation } from '../http/route-list.js';
import { isWatchable, type RestRoute } from '../rest/table.js';
import { type JsonSchema, jsonSchemaOf, nameOf, replySchemaOf } from './schemas.js';

const text = { type: 'string' };
/** Generators differ on how they send a structured parameter, but all can send a string. */
const jsonText = { type: 'string', contentMediaType: 'application/json' };
const etag = { ETag: { description: 'Stands for the revision, in If-Match', schema: text } };

type Parameter = { readonly name: string; readonly [field: string]: unknown };

function parameter(
  place: 'query' | 'header',
  name: string,
  schema: JsonSchema,
  description?: unknown,
): Parameter {
  return { name, in: place, description, schema };
}

export function jsonContent(schema: JsonSchema): object {
  return { 'application/json': { schema } };
}

/**
 * The operation of one method and path, but for its path parameters. Where families share them, it takes what any of
 * them takes. Its name and result are the first one's, since a union with any JSON would leave typed clients no type.
 */
export function restOperation(routes: readonly RestRoute[]): OpenApiOperation {
  const [route, ...others] = routes;
  const { op, section, declaration } = route;
  // An event stream is not listed beside it: typed clients would make every result a union with a string.
  const content = jsonContent(replySchemaOf(declaration));
  const created = { 201: { description: 'The structure is new', headers: etag, content } };
  const bodies = routes.map(bodySchemaOf).filter((schema) => schema !== undefined);
  const body = bodies.length > 1 ? { anyOf: bodies } : bodies[0];
  const parameters = routes.flatMap((each) => [...fieldParameters(each), ...routeParameters(each)]);
  const alsoFor = ({ op, declaration: { kinds, summary } }: RestRoute): string =>
    ` On a ${kinds?.join(' or ')} it is \`${op}\`, with that command's own result: ${summary}.`;
  return {
    operationId: section === 'general' ? `${op}Structure${declaration.items ? 's' : ''}` : nameOf(route),
    summary: declaration.summary,
    description: `The command \`${op}\`. Cost: ${declaration.cost}.${others.map(alsoFor).join('')}`,
    tags: routes.map((each) => (each.section === 'general' ? 'structure' : each.section)),
    parameters: parameters.filter((one, at) => parameters.findIndex(({ name }) => name === one.name) === at),
    requestBody: body && { required: true, content: jsonContent(body) },
    responses: { 200: { description: 'The reply', headers: etag, content }, ...(route.creates && created) },
  };
}

/** A DELETE takes its range from the query string too, and many clients cannot give it a body. */
function bodySchemaOf({
  method,
  body,
  takesObject,
  declaration: { fields },
}: RestRoute): JsonSchema | undefined {
  if (body === undefined || method === 'DELETE') return undefined;
  if (body === '*') return jsonSchemaOf(z.strictObject(fields));
  const schema = jsonSchemaOf(fields[body] as z.ZodType);
  return takesObject ? { anyOf: [schema, { type: 'object', additionalProperties: true }] } : schema;
}

function fieldParameters({ method, path, body, declaration }: RestRoute): Parameter[] {
  const { common, fields, oneOf = [] } = declaration;
  const taken = new Set<unknown>([...path.replaceAll(':', '').split('/'), ...oneOf.flat()]);
  if (method !== 'DELETE') taken.add(body);
  return Object.entries(body === '*' ? common : { ...fields, ...common })
    .filter(([name]) => !taken.has(name))
    .map(([name, declared]) => {
      const { description, ...schema } = jsonSchemaOf(declared as z.ZodType);
      if (name in guardHeaders) {
        const header = guardHeaders[name as keyof typeof guardHeaders];
        return parameter('header', header, name === 'ifRevision' ? text : schema, description);
      }
      const isPlain = ['string', 'integer', 'boolean'].includes(String(schema.type));
      const own = parameter(
        'query',
        name,
        isPlain ? schema : jsonText,
        description ?? (isPlain ? undefined : 'JSON'),
      );
      return name === body ? { ...own, required: true } : own;
    });
}

function routeParameters(route: RestRoute): Parameter[] {
  const keys = parameter(
    'query',
    'keys',
    { ...text, enum: ['json', 'string'] },
    'How keys in the path are read',
  );
  const watching = [
    parameter('query', 'watch', { type: 'boolean' }, 'Answer with the live view, as text/event-stream'),
    parameter('query', 'steps', jsonText, 'With watch: a JSON array of the steps of a query'),
    parameter('query', 'collect', jsonText, 'With watch: the collector of a query, such as size'),
    parameter('query', 'allowAbsent', { type: 'boolean' }, 'With watch: show an absent structure as empty'),
    parameter('header', 'Last-Event-ID', text, 'With watch: resume from this event'),
  ];
  const unless = parameter(
    'header',
    'If-None-Match',
    text,
    'With *: write only if the path names nothing yet',
  );
  return [
    ...(route.path.split(':').length > 2 ? [keys] : []),
    ...(isWatchable(route) ? watching : []),
    ...(route.method === 'GET' ? [] : [unless]),
  ];
}
