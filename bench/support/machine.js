// What the figures were measured on.
import { execFileSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { cpus, totalmem } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';

import { findProgram } from './programs.js';

export function describeMachine() {
  const { path, env } = findProgram('valkey-server');
  const [, valkey] = /v=(\S+)/.exec(execFileSync(path, ['--version'], { env, encoding: 'utf8' }));
  const ioredis = createRequire(import.meta.url)('ioredis/package.json');
  const hardware = `${cpus().length} cores of ${cpus()[0].model.trim()} and ${Math.round(totalmem() / 2 ** 30)} GiB`;
  return `${hardware}, with Node ${process.versions.node}, Valkey ${valkey} and ioredis ${ioredis.version}`;
}

/** Whether other programs use more than a third of a core while this one rests. */
export async function isMachineBusy() {
  const restMs = 500;
  const workMs = () => cpus().reduce((sum, { times }) => sum + times.user + times.nice + times.sys, 0);
  const [before, ownBefore] = [workMs(), process.cpuUsage()];
  await sleep(restMs);
  const { user, system } = process.cpuUsage(ownBefore);
  return workMs() - before - (user + system) / 1000 > restMs / 3;
}
