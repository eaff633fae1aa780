import { type Grant, type ServerOptions, signToken } from '../../../src/index.js';
import { callerOf, startTestServer } from '../../support/server.js';
import { tempFile } from '../support.js';

export const secret = 'a secret of well over thirty-two bytes';

/** The settings of a server that takes tokens signed with `secret`, and whose own caller has every right. */
export function signedSettings(fileGrants?: unknown[]) {
  const jwtGrantsFile = fileGrants && tempFile(fileGrants);
  return { token: 'admin-secret', jwtSecretFile: tempFile(`${secret}\n`), jwtGrantsFile };
}

export function tokenOf(subject: string, grants?: Grant[], ttlMs?: number) {
  return signToken({ secret, subject, grants, ttlMs });
}

export async function userAt(url: string, subject: string, grants?: Grant[], ttlMs?: number) {
  const token = await tokenOf(subject, grants, ttlMs);
  return { ...callerOf(url, token), token };
}

export async function startSigned(fileGrants?: unknown[], options: ServerOptions = {}) {
  const settings = signedSettings(fileGrants);
  const server = await startTestServer({ memory: !options.dataDir, ...settings, ...options });
  const user = (subject: string, grants?: Grant[], ttlMs?: number) =>
    userAt(server.url, subject, grants, ttlMs);
  return { ...server, ...settings, user };
}
