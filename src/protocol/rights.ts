import { ManymapError, quote } from './errors.js';

/** Each role may do what the ones before it may. */
export const roles = ['read', 'write', 'admin'] as const;
export type Role = (typeof roles)[number];

/** What a caller may do. It is plain data, so that it can travel with a forwarded command. */
export interface Rights {
  /** Tells one token from another, without revealing it. */
  readonly id?: string;
  readonly role: Role;
  /** The names that the caller may touch; `*` stands for any run of characters. */
  readonly names: readonly string[];
}

export const fullRights: Rights = { role: 'admin', names: ['*'] };

export function mayTouch(rights: Rights, name: string): boolean {
  return rights.names.some((pattern) => matches(pattern, name));
}

export function coversAllNames(rights: Rights): boolean {
  return rights.names.includes('*');
}

export function isUnrestricted(rights: Rights): boolean {
  return rights.role === 'admin' && coversAllNames(rights);
}

/** Throws `forbidden` unless the rights include `role` and every one of `names`. */
export function requireRights(rights: Rights, role: Role, names: readonly string[]): void {
  if (roles.indexOf(rights.role) < roles.indexOf(role)) {
    throw new ManymapError('forbidden', `this needs a token with the ${role} role; yours has ${rights.role}`);
  }
  const refused = names.find((name) => !mayTouch(rights, name));
  if (refused !== undefined) {
    throw new ManymapError('forbidden', `${quote(refused)} is not among the names that your token may use`);
  }
}

/** Takes each literal piece at its first place, which needs no backtracking. */
function matches(pattern: string, name: string): boolean {
  const [head, ...pieces] = pattern.split('*');
  const tail = pieces.pop();
  if (tail === undefined) return pattern === name;
  if (!name.startsWith(head)) return false;
  let at = head.length;
  for (const piece of pieces) {
    const found = name.indexOf(piece, at);
    if (found < 0) return false;
    at = found + piece.length;
  }
  return name.length - tail.length >= at && name.endsWith(tail);
}
