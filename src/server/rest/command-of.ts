import { z } from 'zod';
import { requiredPart } from '../../protocol/commands/fields.js';
import { invalid, ManymapError, messageOf, quote } from '../../protocol/errors.js';
import { isJsonObject, type Json, parseJson } from '../../protocol/json.js';
import type { CallRequest } from '../http/call.js';
import { applyGuards, hasGuards } from '../http/guards.js';
import { bodyOf, hasBody } from '../http/json-body.js';
import type { RestRoute } from './table.js';
import { decode, parseQuery } from './url.js';

export type RestCommand = Record<string, unknown>;

/** A query string: the two parameters that concern the route itself, and the command's fields. */
export interface RestQuery {
  readonly keysAreJson: boolean;
  readonly watch: boolean;
  readonly fields: ReadonlyMap<string, string>;
}

export const emptyQuery: RestQuery = { keysAreJson: false, watch: false, fields: new Map() };

export function readQuery(text: string): RestQuery {
  const fields = parseQuery(text);
  const isSet = (name: string, on: string, off: string): boolean => {
    const given = fields.get(name) ?? off;
    fields.delete(name);
    if (given !== on && given !== off) throw invalid(`${name} must be ${on} or ${off}; got ${quote(given)}`);
    return given === on;
  };
  return { keysAreJson: isSet('keys', 'json', 'string'), watch: isSet('watch', 'true', 'false'), fields };
}

/** Of the routes that share a method and path, the one that the body is for. */
export function routeFor(request: CallRequest, routes: readonly RestRoute[]): RestRoute {
  const [first] = routes;
  const other = routes.find(({ op }) => op !== first.op);
  if (other === undefined) return first;
  const body = bodyOf(request, `the ${first.body}`);
  const namesFields =
    isJsonObject(body) && Object.keys(body).some((name) => Object.hasOwn(other.declaration.fields, name));
  return namesFields ? other : first;
}

/** Builds the command from the path, the query string, the body and the headers. The engine checks its fields. */
export function commandOf(
  request: CallRequest,
  route: RestRoute,
  parts: readonly string[],
  segments: readonly string[],
  query: RestQuery,
): RestCommand {
  const command: RestCommand = { op: route.op };
  for (let at = 0; at < parts.length; at += 2) {
    command[parts[at]] = readSegment(parts[at], segments[at], at > 0 && query.keysAreJson);
  }
  const { fields, common } = route.declaration;
  for (const [name, text] of query.fields)
    add(command, name, readParameter(fields[name] ?? common[name], text));
  addBody(command, request, route);
  if (hasGuards(request.headers)) applyGuards(command, request.headers);
  return command;
}

function readSegment(field: string, segment: string, isJson: boolean): Json {
  if (segment === '') {
    const advice = field === 'name' ? 'remove the extra /' : 'write an empty string as %22%22?keys=json';
    throw invalid(`the ${field} in the path is empty; ${advice}`);
  }
  const text = decode(segment);
  try {
    return isJson ? parseJson(text) : text;
  } catch (error) {
    throw new ManymapError('invalid_json', `with keys=json, the ${field} in the path is ${messageOf(error)}`);
  }
}

/**
 * Reads a field from a query string: as JSON, unless it is a string. Text that is not JSON is passed on
 * as it is, so a CIDR block needs no quotes, and the rest gets its field's own error.
 */
export function readParameter(declared: z.core.$ZodType | undefined, text: string): Json {
  if (declared && requiredPart(declared) instanceof z.ZodString) return text;
  try {
    return parseJson(text);
  } catch {
    return text;
  }
}

function addBody(
  command: RestCommand,
  request: CallRequest,
  { method, op, body, takesObject }: RestRoute,
): void {
  if (body === '*') {
    const fields = bodyOf(request, '{"kind":…,"options":…}');
    if (!isJsonObject(fields)) throw invalid('the body must be an object such as {"kind":"HashMultimap"}');
    for (const [name, value] of Object.entries(fields)) add(command, name, value);
  } else if (body !== undefined) {
    if (method === 'DELETE' && !hasBody(request)) return;
    const given = bodyOf(request, `the ${body}`);
    add(command, body, takesObject && isJsonObject(given) ? Object.entries(given) : given);
  } else if (hasBody(request) && !/^\s*(null|\{\s*\})?\s*$/.test(String(request.body))) {
    // Someone who sends a value with DELETE means that value, not all that the path names.
    throw invalid(
      `${op} takes no body; to remove one entry, DELETE …/keys/:key/values/:value, or POST remove to /v1/commands`,
    );
  }
}

/** Defines rather than assigns, so that a field called `__proto__` is refused like any unknown one. */
function add(command: RestCommand, name: string, value: Json): void {
  if (Object.hasOwn(command, name)) {
    throw invalid(`${quote(name)} is given twice among the route, the query string and the body`);
  }
  if (name === '__proto__') Object.defineProperty(command, name, { value, enumerable: true });
  else command[name] = value;
}
