import type { Respond } from '../../engine/backend.js';
import { invalid } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import type { CallRequest, HttpCall } from '../http/call.js';
import { preconditionsOf, type StructurePart } from '../http/preconditions.js';
import { commandOf, emptyQuery, type RestCommand, readQuery, routeFor } from './command-of.js';
import { findResource, isWatchable, type Resource, type RestRoute, restRoot } from './table.js';

/** The two ways to read a point in the path, as fields of the command, in the order to try them. */
export type Readings = readonly [RestCommand, RestCommand];

export interface RestCall extends HttpCall {
  readonly command: RestCommand;
  /** The command is a read, whose live view is wanted. */
  readonly watch: boolean;
  readonly readings: Readings | undefined;
}

/** What a request asks of the REST table; undefined if the table has no such route. */
export function restCallOf(request: CallRequest): RestCall | undefined {
  const { url } = request;
  const segments = segmentsOf(url);
  const resource = segments && findResource(segments);
  if (resource === undefined && segments?.includes(''))
    throw invalid('the path has an empty segment; remove the extra /');
  const routes = resource?.routes.get(request.method);
  if (segments === undefined || resource === undefined || routes === undefined) return undefined;
  const route = routeFor(request, routes);
  const mark = url.indexOf('?');
  const query = mark < 0 ? emptyQuery : readQuery(url.slice(mark + 1));
  if (query.watch && !isWatchable(route)) {
    throw invalid(`${route.op} cannot be watched; watch a GET of a structure's contents`);
  }
  const command = commandOf(request, route, resource.parts, segments, query);
  const readings = query.keysAreJson ? undefined : readingsOf(routes, command);
  const execute: HttpCall['execute'] =
    readings &&
    ((session, given, respond) =>
      tryReadings(readings, (reading, answer) => session.execute({ ...given, ...reading }, answer), respond));
  const asked = preconditionsOf(request.headers, route.method !== 'GET');
  if (query.watch && asked !== undefined)
    throw invalid('If-Match cannot cover a watch; resume with Last-Event-ID');
  const preconditions =
    asked?.ifNoneMatch === '*' ? { ...asked, part: partOf(resource, route, command) } : asked;
  return { command, execute, readings, preconditions, creates: route.creates, watch: query.watch };
}

/** The part of a structure that a write's path names. It exists while a GET of that path finds something. */
function partOf({ routes }: Resource, write: RestRoute, command: RestCommand): StructurePart | undefined {
  const read = routes.get('GET')?.find(({ section }) => section === write.section);
  if (read?.declaration.scope !== 'contents') return undefined;
  const { name } = command;
  const shared = Object.entries(command).filter(
    ([field]) => field in read.declaration.fields && field !== write.body,
  );
  const view = { op: read.op, ...Object.fromEntries(shared) };
  if (read.declaration.items)
    return { read: { op: 'query', name, view, steps: [{ limit: 1 }] }, nothing: '[]' };
  const canRefuse = 'merge' in write.declaration.fields && command.merge === undefined;
  const nothing = read.declaration.result.safeParse(null).success ? 'null' : 'false';
  return { read: { ...view, name }, nothing, ifAbsent: canRefuse ? { merge: 'error' } : undefined };
}

export function restMethodsOf(url: string): string[] {
  const segments = segmentsOf(url);
  return [...((segments && findResource(segments))?.routes.keys() ?? [])];
}

/** The path's segments below the root, still encoded. */
function segmentsOf(url: string): string[] | undefined {
  const mark = url.indexOf('?');
  const end = mark < 0 ? url.length : mark;
  const start = url.indexOf(restRoot) + restRoot.length;
  if (start < restRoot.length || start > end) return undefined;
  if (start === end) return [];
  return url[start] === '/' ? url.slice(start + 1, end).split('/') : undefined;
}

const jsonNumber = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?$/;

/**
 * Each domain takes either numbers or strings, so a point that could be both is tried as one and then the other.
 * Where another family takes that segment as a key, which is always a string, the string goes first.
 */
function readingsOf(routes: readonly RestRoute[], command: RestCommand): Readings | undefined {
  const point = routes.find((route) => route.point !== undefined)?.point;
  if (point === undefined || !jsonNumber.test(String(command[point]))) return undefined;
  const asNumber = { [point]: parseJson(String(command[point])) };
  return routes.every((route) => route.point !== undefined) ? [asNumber, {}] : [{}, asNumber];
}

/** Goes on to the second reading if the first is `invalid_argument`. If both are, the first one's error stands. */
export function tryReadings(
  [first, second]: Readings,
  run: (reading: RestCommand, respond: Respond) => void,
  respond: Respond,
): void {
  run(first, (reply) => {
    if (reply.error?.code !== 'invalid_argument') respond(reply);
    else run(second, (retried) => respond(retried.error?.code === 'invalid_argument' ? reply : retried));
  });
}
