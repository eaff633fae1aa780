import { type Section, sections } from '../../commands/index.js';
import type { FamilyDeclaration, Route } from '../../kinds/family.js';
import { families } from '../../kinds/registry.js';
import type { Declaration } from '../../protocol/commands/declaration.js';

export const restRoot = '/v1/structures';

export interface RestRoute extends Route {
  readonly section: Section;
  readonly declaration: Declaration;
}

const generalRoutes: readonly Route<keyof typeof sections.general>[] = [
  { method: 'GET', path: '', op: 'list' },
  { method: 'GET', path: '/:name', op: 'describe' },
  { method: 'PUT', path: '/:name', op: 'create', body: '*', creates: true },
  { method: 'DELETE', path: '/:name', op: 'drop' },
];

/** Each route is one command. */
export const restRoutes: readonly RestRoute[] = Object.entries({
  general: { routes: generalRoutes, commands: sections.general },
  ...families,
}).flatMap(([section, { routes, commands }]: [string, Pick<FamilyDeclaration, 'routes' | 'commands'>]) =>
  routes.map((route) => ({ ...route, section: section as Section, declaration: commands[route.op] })),
);

/** The routes of one method and path, in the order of their families. */
export function routesAt(method: string, path: string): RestRoute[] {
  return restRoutes.filter((route) => route.method === method && route.path === path);
}

/** The routes that share a path. */
export interface Resource {
  /** The path's segments: the names of fields, with a word between each two. */
  readonly parts: readonly string[];
  readonly routes: ReadonlyMap<string, readonly RestRoute[]>;
}

/** By their number of segments. */
const resources: Resource[][] = [];
for (const path of new Set(restRoutes.map((each) => each.path))) {
  const routes = new Map<string, RestRoute[]>();
  for (const { method } of restRoutes.filter((other) => other.path === path)) {
    routes.set(method, routesAt(method, path));
    if (method === 'GET') routes.set('HEAD', routesAt(method, path));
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
  return method === 'GET' && declaration.scope === 'contents' && !declaration.unwatchable;
}
