import type { Collection } from '../../collections/collection.js';
import { commandsIn, type Reach, reachOf, type Use, usesOf } from '../../commands/reach.js';
import { parseCanonical } from '../../protocol/canonical.js';
import { ManymapError, quote } from '../../protocol/errors.js';
import type { DefinitionOf } from '../../protocol/options.js';
import {
  coversName,
  fullRights,
  hasRole,
  isNarrowed,
  type Permission,
  permissionsOf,
  type Rights,
  requireRole,
  requireRoleOn,
} from '../../protocol/rights.js';
import { allowsNamedValues, allowsValue, coversDefinition, staysWithin } from './narrowing.js';

/** Where a structure's definition is looked up. */
export interface Definitions {
  definitionOf(name: string): DefinitionOf | undefined;
}

/** For a node that holds no data. It then refuses only what the structure's owner would refuse for certain. */
export const unknownDefinitions: Definitions = { definitionOf: () => undefined };

/**
 * Throws `forbidden` unless, for each structure that an unchecked command touches, one grant allows all that it
 * does there. Each command of a batch is judged by itself.
 */
export function authorize(
  rights: Rights,
  command: unknown,
  definitions: Definitions,
  reach: Reach = reachOf(command),
): void {
  if (allowsOutright(rights, reach)) return;
  requireRole(rights, reach.role);
  const inner = commandsIn(command);
  for (const each of inner.length > 0 ? inner : [command])
    for (const use of usesOf(each)) permissionsFor(rights, use, definitions.definitionOf(use.name));
}

export function isAuthorized(rights: Rights, command: unknown, definitions: Definitions): boolean {
  try {
    authorize(rights, command, definitions);
    return true;
  } catch (error) {
    if (error instanceof ManymapError) return false;
    throw error;
  }
}

/**
 * The rights under which a subscription that has been allowed can be followed for everyone who was allowed it in
 * the same way. Those with the same `narrowing` would all lose it if the structure were replaced by the same other.
 */
export function sharedRightsFor(rights: Rights, command: unknown): { narrowing: string; rights: Rights } {
  const allowing = permissionsOf(rights).filter((each) => isAuthorized(each, command, unknownDefinitions));
  if (!allowing.every(isNarrowed)) return { narrowing: 'none', rights: fullRights };
  const narrowing = allowing.every(({ keys }) => keys !== undefined) ? 'keys' : 'value';
  return { narrowing, rights: { permissions: allowing } };
}

/** Whether the role and the names settle it, as they do for most listed tokens. */
export function allowsOutright(rights: Rights, { role, names }: Reach): boolean {
  return permissionsOf(rights).some(
    (permission) =>
      !isNarrowed(permission) &&
      permission.role !== 'edit' &&
      hasRole(permission, role) &&
      names.every((name) => coversName(permission, name)),
  );
}

/** The grants of which each allows the whole of a use. Throws `forbidden`, naming the last obstacle, if none does. */
function permissionsFor(
  rights: Rights,
  { name, role, actions, hasLockToken }: Use,
  definition: DefinitionOf | undefined,
): readonly Permission[] {
  let left = requireRoleOn(rights, role, name);
  const keep = (allows: (permission: Permission) => boolean, obstacle: string): void => {
    left = left.filter(allows);
    if (left.length === 0) throw refusal(name, obstacle);
  };
  if (hasLockToken) keep((permission) => permission.role !== 'edit', 'cannot send a lockToken');
  if (definition !== undefined) keep((permission) => coversDefinition(permission, definition), unfit);
  keep(
    ({ keys }) => keys === undefined || actions.every((each) => each && staysWithin(keys, each, definition)),
    'covers only some keys, and this command could show or change another',
  );
  if (role === 'edit') {
    keep(
      (permission) => actions.every((each) => each && allowsNamedValues(permission, each, definition)),
      otherValue,
    );
  }
  return left;
}

/**
 * What must see each value that an allowed write stores, overwrites, removes or moves; undefined if a grant lets it
 * write any. It throws `forbidden` once no one grant has allowed them all.
 */
export function valueGuardFor(
  rights: Rights,
  command: unknown,
  definition: DefinitionOf,
): Collection['guard'] {
  if (!hasValueRules(rights)) return undefined;
  const [use] = usesOf(command);
  let left = permissionsFor(rights, use, definition);
  if (left.some(({ value }) => value === undefined)) return undefined;
  return (bytes) => {
    const value = parseCanonical(bytes);
    left = left.filter((permission) => allowsValue(permission, value));
    if (left.length === 0) throw refusal(use.name, otherValue);
  };
}

function hasValueRules(rights: Rights): boolean {
  return 'permissions' in rights ? rights.permissions.some(hasValueRules) : rights.value !== undefined;
}

/** How much of a structure's description a caller may see. Its size would tell of other keys. */
export function sightOf(rights: Rights, name: string, definition: DefinitionOf): 'all' | 'noSizes' | 'none' {
  const covering = permissionsOf(rights).filter(
    (permission) => coversName(permission, name) && coversDefinition(permission, definition),
  );
  if (covering.length === 0) return 'none';
  return covering.some(({ keys }) => keys === undefined) ? 'all' : 'noSizes';
}

const unfit =
  'is narrowed, which needs a structure with exact equivalences that has the keys or values to narrow';
const otherValue = 'allows only some values, and this write names or touches another';

function refusal(name: string, obstacle: string): ManymapError {
  return new ManymapError('forbidden', `your token's grant on ${quote(name)} ${obstacle}`);
}
