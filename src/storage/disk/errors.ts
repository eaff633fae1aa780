import { constants } from 'node:os';
import { ManymapError, messageOf } from '../../protocol/errors.js';

/** A file and the remedy for damage to it. */
export interface StoredFile {
  readonly path: string;
  readonly remedy: string;
}

/** A file that cannot be trusted from `offset` on. It has no protocol code, since waiting will not help. */
export class DamageError extends Error {
  readonly problem: string;

  constructor({ path, remedy }: StoredFile, offset: number, problem: string) {
    super(`${path}, offset ${offset}: ${problem}. ${remedy}`);
    this.problem = problem;
  }
}

/** A sound file under the name of another. */
export class MisplacedFileError extends DamageError {}

/** Such as `ENOSPC`; undefined for an error that did not come from the operating system. */
export function systemCodeOf(error: unknown): string | undefined {
  if (!(error instanceof Error) || !('syscall' in error)) return undefined;
  const { code, errno } = error as NodeJS.ErrnoException;
  // Older versions of libuv have no name for a full quota.
  return errno === -constants.errno.EDQUOT ? 'EDQUOT' : code;
}

export function isOutOfSpace(error: unknown): boolean {
  return ['ENOSPC', 'EDQUOT', 'EFBIG'].includes(systemCodeOf(error) ?? '');
}

/** What clients are told of a failed write. It names no path. */
export function writeFailure(error: unknown): ManymapError {
  if (error instanceof ManymapError) return error;
  if (!isOutOfSpace(error)) return diskFailure(error);
  return new ManymapError(
    'out_of_space',
    `the data folder's disk is full (${systemCodeOf(error)}); writes resume once space is freed`,
  );
}

export function diskFailure(error: unknown): ManymapError {
  return new ManymapError(
    'unavailable',
    `the data folder's disk failed (${systemCodeOf(error) ?? messageOf(error)}); writes resume once it works`,
  );
}
