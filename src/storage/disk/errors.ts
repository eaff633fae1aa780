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

/** Whether freeing space would help, which it does not at a limit on the size of a file. It takes a `writeFailure` too. */
export function isDiskFull(error: unknown): boolean {
  const cause = error instanceof ManymapError ? error.cause : error;
  return isOutOfSpace(cause) && systemCodeOf(cause) !== 'EFBIG';
}

/** What clients are told of a failed write. It names no path. */
export function writeFailure(error: unknown): ManymapError {
  if (error instanceof ManymapError) return error;
  if (!isOutOfSpace(error)) return diskFailure(error);
  const advice = isDiskFull(error) ? 'remove data or free space' : 'raise the limit on file size';
  const message = `the data folder's disk is full (${systemCodeOf(error)}); ${advice}, and writes resume`;
  return Object.assign(new ManymapError('out_of_space', message), { cause: error });
}

export function diskFailure(error: unknown): ManymapError {
  return new ManymapError(
    'unavailable',
    `the data folder's disk failed (${systemCodeOf(error) ?? messageOf(error)}); writes resume once it works`,
  );
}
