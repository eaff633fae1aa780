import { name } from '../../protocol/commands/fields.js';
import type { ListedRoute, OpenApiOperation } from '../http/route-list.js';
import { restRoot, restRoutes, routesAt } from '../rest/table.js';
import { version } from '../version.js';
import { jsonContent, restOperation } from './rest-operation.js';
import { componentSchemas, jsonSchemaOf, ref } from './schemas.js';

function oneOrMany(schema: string): object {
  return jsonContent({ anyOf: [ref(schema), { type: 'array', items: ref(schema) }] });
}

const runCommands: OpenApiOperation = {
  operationId: 'runCommands',
  summary: 'Runs one command, or an array of them in order',
  description:
    'In an array each command succeeds or fails alone, and the answer is the array of their replies.',
  tags: ['commands'],
  requestBody: { required: true, content: oneOrMany('Command') },
  responses: { 200: { description: 'The reply, or the replies', content: oneOrMany('Reply') } },
};

export async function documentOf(declared: readonly ListedRoute[]): Promise<object> {
  const routes: ListedRoute[] = [
    { method: 'POST', path: '/v1/commands', isOpen: false, operation: runCommands },
    ...restRoutes.map((route) => ({
      method: route.method,
      path: restRoot + route.path,
      isOpen: false,
      operation: restOperation(routesAt(route.method, route.path)),
    })),
    ...declared,
  ];
  const paths: Record<string, Record<string, OpenApiOperation>> = {};
  for (const route of routes) {
    if (route.operation === undefined || route.method === 'HEAD') continue;
    const path = route.path.replace(/:(\w+)/g, '{$1}');
    const operation = typeof route.operation === 'function' ? await route.operation() : route.operation;
    paths[path] = { ...paths[path], [route.method.toLowerCase()]: completed(operation, route) };
  }
  return {
    openapi: '3.1.0',
    info: {
      title: 'Manymap',
      version,
      description:
        'Multimaps, tables, range sets and range maps. The WebSocket at /v1/ws takes the same commands as /v1/commands.',
    },
    // Relative to the document, so that it holds under whatever path a mount or a proxy gives it.
    servers: [{ url: '.' }],
    security: [{ bearer: [] }, {}],
    paths,
    components: {
      securitySchemes: { bearer: { type: 'http', scheme: 'bearer' } },
      responses: {
        Failure: {
          description: 'An error; its code decides the status',
          content: jsonContent(ref('Failure')),
        },
      },
      schemas: componentSchemas(),
    },
  };
}

/** Adds what every operation has: its path parameters, unless it declares them, and the error reply. */
function completed(operation: OpenApiOperation, { path, isOpen }: ListedRoute): OpenApiOperation {
  const own = (operation.parameters ?? []) as readonly { name: string; in: string }[];
  const inPath = [...path.matchAll(/:(\w+)/g)]
    .filter(([, field]) => !own.some((given) => given.in === 'path' && given.name === field))
    .map(([, field]) => ({
      name: field,
      in: 'path',
      required: true,
      schema: field === 'name' ? jsonSchemaOf(name) : { type: 'string' },
    }));
  return {
    ...operation,
    ...(isOpen && { security: [] }),
    parameters: [...inPath, ...own],
    responses: { ...(operation.responses as object), default: { $ref: '#/components/responses/Failure' } },
  };
}
