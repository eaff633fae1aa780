import { ManymapError, quote } from './errors.js';
import type { Json } from './json.js';

/** Each role may do what the ones before it may. */
export const roles = ['read', 'edit', 'write', 'admin'] as const;
export type Role = (typeof roles)[number];

/** Matches the strings that are `pieces` with any text between them, or the one key that is `equal`. */
export type KeyRule = { readonly pieces: readonly string[] } | { readonly equal: Json };

/** A grant once it has been checked and its claims filled in. With `keys` or `value` it is called narrowed. */
export interface Permission {
  readonly role: Role;
  /** The names that it covers; `*` stands for any run of characters. */
  readonly names: readonly string[];
  readonly keys?: readonly KeyRule[];
  /** A predicate on the values that are written. */
  readonly value?: Json;
}

interface Identity {
  /** Tells one listed token, or one user, from another without revealing either. */
  readonly id?: string;
  /** Set for a signed token. Its `id` is then that of its `sub`, and it holds only a share of each limit. */
  readonly isUser?: true;
}

/** What a caller may do. It is plain data, so that it can travel with a forwarded command. */
export type Rights = Identity & (Permission | { readonly permissions: readonly Permission[] });

export const fullRights: Permission = { role: 'admin', names: ['*'] };

export function permissionsOf(rights: Rights): readonly Permission[] {
  return 'permissions' in rights ? rights.permissions : [rights];
}

export function isNarrowed({ keys, value }: Permission): boolean {
  return keys !== undefined || value !== undefined;
}

export function hasRole(permission: Permission, role: Role): boolean {
  return roles.indexOf(permission.role) >= roles.indexOf(role);
}

export function coversName({ names }: Permission, name: string): boolean {
  return names.some((pattern) => matchesPieces(pattern.split('*'), name));
}

export function mayTouch(rights: Rights, name: string): boolean {
  return permissionsOf(rights).some((permission) => coversName(permission, name));
}

export function isUnrestricted(rights: Rights): boolean {
  return 'permissions' in rights
    ? rights.permissions.some(isUnrestricted)
    : rights.role === 'admin' && rights.names.includes('*');
}

/** The id of a user, who holds only a share of each limit; undefined for any other caller. */
export function userOf(rights: Rights): string | undefined {
  return rights.isUser ? rights.id : undefined;
}

/**
 * The id of a caller whom the others do not trust: a user, or a listed token that is narrowed. Such a caller has
 * idempotency keys and cursors of its own. Undefined for the rest, who share theirs.
 */
export function scopeOf(rights: Rights): string | undefined {
  return rights.isUser || ('role' in rights && isNarrowed(rights)) ? rights.id : undefined;
}

/** The server's figures count everyone's data and use. */
export function maySeeFigures(rights: Rights): boolean {
  return scopeOf(rights) === undefined || isUnrestricted(rights);
}

/** Throws `forbidden` unless some grant has the role. Anyone may read what names no structure. */
export function requireRole(rights: Rights, role: Role): void {
  const permissions = permissionsOf(rights);
  if (role !== 'read' && !permissions.some((permission) => hasRole(permission, role)))
    throw lacksRole(permissions, role);
}

/** The grants that have the role on a structure. Throws `forbidden` if there are none. */
export function requireRoleOn(rights: Rights, role: Role, name: string): readonly Permission[] {
  const named = permissionsOf(rights).filter((permission) => coversName(permission, name));
  if (named.length === 0) {
    requireRole(rights, role);
    throw new ManymapError('forbidden', `${quote(name)} is not among the names that your token may use`);
  }
  const able = named.filter((permission) => hasRole(permission, role));
  if (able.length === 0) throw lacksRole(named, role);
  return able;
}

function lacksRole(permissions: readonly Permission[], role: Role): ManymapError {
  const held = roles.findLast((each) => permissions.some((permission) => permission.role === each));
  const needed = role === 'edit' ? 'edit or write' : role;
  return new ManymapError(
    'forbidden',
    `this needs a token with the ${needed} role; yours has ${held ?? 'no grant'}`,
  );
}

/** Takes each literal piece at its first place, which needs no backtracking. */
export function matchesPieces(pieces: readonly string[], text: string): boolean {
  const last = pieces.length - 1;
  if (last === 0) return pieces[0] === text;
  if (!text.startsWith(pieces[0])) return false;
  let at = pieces[0].length;
  for (let piece = 1; piece < last; piece++) {
    const found = text.indexOf(pieces[piece], at);
    if (found < 0) return false;
    at = found + pieces[piece].length;
  }
  return text.length - pieces[last].length >= at && text.endsWith(pieces[last]);
}
