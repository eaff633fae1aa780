import type { CommonFields } from '../../protocol/commands/declaration.js';
import { ManymapError, quote } from '../../protocol/errors.js';
import type { Structure } from '../catalogue.js';
import type { Locks } from '../coordination/locks.js';

type Guards = Pick<CommonFields, 'ifRevision' | 'lockToken'>;

/** The checks that follow those of the fields: `immutable`, then the lock, then the revision. */
export function checkWrite(locks: Locks, structure: Structure | undefined, guards: Guards): void {
  if (structure !== undefined) checkMutable(structure);
  checkLocked(locks, structure, guards);
}

export function checkMutable({ name, immutable }: Structure): void {
  if (immutable)
    throw new ManymapError('immutable', `${quote(name)} is immutable; write to a copy of it, or drop it`);
}

/** For a write that an immutable structure allows too. */
export function checkLocked(locks: Locks, structure: Structure | undefined, guards: Guards): void {
  if (structure !== undefined && guards.lockToken === undefined && locks.isLocked(structure)) {
    throw new ManymapError(
      'locked',
      `${quote(structure.name)} is locked; send its lockToken, or wait for the lock`,
    );
  }
  checkRead(locks, structure, guards);
}

/** Checks only what the command asserts. An absent structure has no lock, and is at revision 0. */
export function checkRead(
  locks: Locks,
  structure: Structure | undefined,
  { ifRevision, lockToken }: Guards,
): void {
  if (lockToken !== undefined) locks.requireToken(structure, lockToken);
  if (ifRevision === undefined || ifRevision === (structure?.revision ?? 0)) return;
  const actual =
    structure === undefined
      ? 'the structure does not exist'
      : `${quote(structure.name)} is at ${structure.revision}`;
  throw new ManymapError('revision_mismatch', `ifRevision is ${ifRevision}, but ${actual}; read it again`);
}
