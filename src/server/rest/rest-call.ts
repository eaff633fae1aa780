import type { Respond } from '../../engine/backend.js';
import { invalid } from '../../protocol/errors.js';
import { parseJson } from '../../protocol/json.js';
import type { CallRequest, CallSession, HttpCall } from '../http/call.js';
import { preconditionsOf, type StructurePart } from '../http/preconditions.js';
import { commandOf, emptyQuery, type RestCommand, readQuery } from './command-of.js';
import { findResource, isWatchable, type Resource, type RestRoute, restRoot } from './table.js';

export interface RestCall extends HttpCall {
  readonly command: RestCommand;
  /** The command is an items read, whose live view is wanted. */
  readonly watch: boolean;
}

/** What a request asks of the REST table; undefined if the table has no such route. */
export function restCallOf(request: CallRequest): RestCall | undefined {
  const { url } = request;
  const segments = segmentsOf(url);
  const resource = segments && findResource(segments);
  if (resource === undefined && segments?.includes(''))
    throw invalid('the path has an empty segment; remove the extra /');
  const route = resource?.routes.get(request.method);
  if (segments === undefined || resource === undefined || route === undefined) return undefined;
  const mark = url.indexOf('?');
  const query = mark < 0 ? emptyQuery : readQuery(url.slice(mark + 1));
  if (query.watch && !isWatchable(route)) {
    throw invalid(`${route.op} cannot be watched; watch a GET of a structure's items`);
  }
  const command = commandOf(request, route, resource.parts, segments, query);
  const { point, creates } = route;
  const mayBeNumber = point !== undefined && !query.keysAreJson && jsonNumber.test(String(command[point]));
  const execute: HttpCall['execute'] = mayBeNumber
    ? (session, given, respond) => readByDomain(session, given, point, respond)
    : undefined;
  const asked = preconditionsOf(request.headers, route.method !== 'GET');
  if (query.watch && asked !== undefined)
    throw invalid('If-Match cannot cover a watch; resume with Last-Event-ID');
  const preconditions =
    asked?.ifNoneMatch === '*' ? { ...asked, part: partOf(resource, route, command) } : asked;
  return { command, execute, preconditions, creates, watch: query.watch };
}

/** The part of a structure that a write's path names. It exists while a GET of that path finds something. */
function partOf({ routes }: Resource, write: RestRoute, command: RestCommand): StructurePart | undefined {
  const read = routes.get('GET');
  if (read?.declaration.scope !== 'contents') return undefined;
  const { name } = command;
  const shared = Object.entries(command).filter(
    ([field]) => field in read.declaration.fields && field !== write.body,
  );
  const view = { op: read.op, ...Object.fromEntries(shared) };
  if (read.declaration.items)
    return { read: { op: 'query', name, view, steps: [{ limit: 1 }] }, nothing: '[]' };
  const canRefuse = 'merge' in write.declaration.fields && command.merge === undefined;
  return { read: { ...view, name }, nothing: 'null', ifAbsent: canRefuse ? { merge: 'error' } : undefined };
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

/** Each domain takes either numbers or strings, so a point that could be both is tried as one and then the other. */
function readByDomain(session: CallSession, command: RestCommand, point: string, respond: Respond): void {
  session.execute({ ...command, [point]: parseJson(String(command[point])) }, (asNumber) => {
    if (asNumber.error?.code !== 'invalid_argument') respond(asNumber);
    else session.execute(command, (asText) => respond(asText.error === undefined ? asText : asNumber));
  });
}
