import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { messageOf } from '../../protocol/errors.js';
import { SettingError } from '../settings.js';

const leastSecretBytes = 32;

/** The key for HS256. Text loses the white space around it, so a file and the string read from it agree. */
export function secretOf(given: string | Uint8Array, what: string): Buffer {
  const bytes = Buffer.from(given);
  const secret = isUtf8(bytes) ? Buffer.from(bytes.toString().trim()) : bytes;
  if (secret.length >= leastSecretBytes) return secret;
  throw new SettingError(
    `${what} must have ${leastSecretBytes} bytes or more; "openssl rand -hex 32" makes a good one`,
  );
}

export function readSecret(path: string): Buffer {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    throw new SettingError(`cannot read the JWT secret file: ${messageOf(error)}`);
  }
  return secretOf(bytes, `${path}: the JWT secret`);
}
