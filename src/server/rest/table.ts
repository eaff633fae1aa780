import { type Section, sections } from '../../commands/index.js';
import type { Declaration } from '../../protocol/commands/declaration.js';

export const restRoot = '/v1/structures';

export interface RestRoute {
  readonly method: 'GET' | 'PUT' | 'POST' | 'DELETE';
  /** Below `restRoot`. Each `:field` fills that field of the command. */
  readonly path: string;
  readonly op: string;
  readonly section: Section;
  readonly declaration: Declaration;
  /** The field that the body fills; `*` when the body is an object of fields. */
  readonly body: string | undefined;
}

function route<In extends Section>(
  method: RestRoute['method'],
  path: string,
  section: In,
  op: keyof (typeof sections)[In] & string,
  body?: string,
): RestRoute {
  return { method, path, op, section, body, declaration: sections[section][op] as Declaration };
}

/** Each route is one command. */
export const restRoutes: readonly RestRoute[] = [
  route('GET', '', 'general', 'list'),
  route('GET', '/:name', 'general', 'describe'),
  route('PUT', '/:name', 'general', 'create', '*'),
  route('DELETE', '/:name', 'general', 'drop'),
  route('GET', '/:name/keys', 'multimap', 'keySet'),
  route('GET', '/:name/keys/:key', 'multimap', 'get'),
  route('PUT', '/:name/keys/:key', 'multimap', 'replaceValues', 'values'),
  route('POST', '/:name/keys/:key', 'multimap', 'put', 'value'),
  route('DELETE', '/:name/keys/:key', 'multimap', 'removeAll'),
  route('GET', '/:name/entries', 'multimap', 'entries'),
  route('POST', '/:name/entries', 'multimap', 'putAll', 'entries'),
  route('GET', '/:name/rows', 'table', 'rowKeySet'),
  route('GET', '/:name/columns', 'table', 'columnKeySet'),
  route('GET', '/:name/rows/:row', 'table', 'row'),
  route('DELETE', '/:name/rows/:row', 'table', 'removeRow'),
  route('GET', '/:name/columns/:column', 'table', 'column'),
  route('DELETE', '/:name/columns/:column', 'table', 'removeColumn'),
  route('GET', '/:name/rows/:row/columns/:column', 'table', 'get'),
  route('PUT', '/:name/rows/:row/columns/:column', 'table', 'put', 'value'),
  route('DELETE', '/:name/rows/:row/columns/:column', 'table', 'remove'),
  route('GET', '/:name/cells', 'table', 'cellSet'),
  route('POST', '/:name/cells', 'table', 'putAll', 'cells'),
  route('GET', '/:name/ranges', 'rangeSet', 'asRanges'),
  route('POST', '/:name/ranges', 'rangeSet', 'add', 'range'),
  route('DELETE', '/:name/ranges', 'rangeSet', 'remove', 'range'),
  route('GET', '/:name/ranges/:value', 'rangeSet', 'rangeContaining'),
];

/** The routes that share a path. */
export interface Resource {
  /** The path's segments: the names of fields, with a word between each two. */
  readonly parts: readonly string[];
  readonly routes: ReadonlyMap<string, RestRoute>;
}

/** By their number of segments. */
const resources: Resource[][] = [];
for (const path of new Set(restRoutes.map((each) => each.path))) {
  const routes = new Map<string, RestRoute>();
  for (const each of restRoutes.filter((other) => other.path === path)) {
    routes.set(each.method, each);
    if (each.method === 'GET') routes.set('HEAD', each);
  }
  const parts = path.replaceAll(':', '').split('/').slice(1);
  resources[parts.length] = [...(resources[parts.length] ?? []), { parts, routes }];
}

/** Only the words tell resources of one length apart. */
export function findResource(segments: readonly string[]): Resource | undefined {
  return resources[segments.length]?.find(
    ({ parts }) => parts[1] === segments[1] && parts[3] === segments[3],
  );
}

export function isWatchable({ method, declaration }: RestRoute): boolean {
  return method === 'GET' && declaration.items && declaration.kinds !== undefined;
}
