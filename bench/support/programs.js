// Finds the peers and load generators. One that is not on the PATH is unpacked from Debian 12's packages into
// bench/.cache, which needs no root and leaves the system and its package sources alone.
import { execFileSync } from 'node:child_process';
import { accessSync, constants, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';

const cache = join(import.meta.dirname, '../.cache');
const root = join(cache, 'root');
const valkey = ['valkey-server', 'valkey-tools', 'libatomic1', 'libjemalloc2', 'liblzf1'];
const packages = {
  'valkey-server': valkey,
  'valkey-cli': valkey,
  webdis: ['webdis', 'libb64-0d', 'libevent-2.1-7', 'libhiredis0.14', 'libjansson4'],
  wrk: ['wrk', 'libluajit-5.1-2', 'libluajit-5.1-common'],
};

/** Gives the path of a program, and the environment to run it in. */
export function findProgram(name) {
  const installed = (process.env.PATH ?? '')
    .split(delimiter)
    .map((folder) => join(folder, name))
    .find(isExecutable);
  if (installed !== undefined) return { path: installed, env: process.env };
  if (!(name in packages)) throw new Error(`the benchmark needs ${name} on the PATH`);
  const path = join(root, 'usr/bin', name);
  if (!isExecutable(path)) unpack(name);
  const libraries = readdirSync(join(root, 'usr/lib')).map((folder) => join(root, 'usr/lib', folder));
  return { path, env: { ...process.env, LD_LIBRARY_PATH: libraries.join(delimiter) } };
}

function isExecutable(path) {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

function unpack(name) {
  const mirror = debianMirror();
  if (mirror === undefined) throw new Error(`install ${name}; only on Debian 12 can the benchmark fetch it`);
  console.error(`Fetching ${name} into ${cache}`);
  const downloads = join(cache, 'downloads');
  rmSync(downloads, { recursive: true, force: true });
  for (const folder of [downloads, join(cache, 'lists/partial')]) mkdirSync(folder, { recursive: true });
  const source = (suite) =>
    `deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] ${mirror} ${suite} main\n`;
  writeFileSync(join(cache, 'sources.list'), source('bookworm') + source('bookworm-backports'));
  const options = [
    `Dir::Etc::SourceList=${cache}/sources.list`,
    'Dir::Etc::SourceParts=-',
    `Dir::State::Lists=${cache}/lists`,
    `Dir::Cache=${cache}`,
  ].flatMap((option) => ['-o', option]);
  const run = (program, ...args) => execFileSync(program, args, { cwd: downloads, stdio: 'pipe' });
  run('apt-get', ...options, 'update');
  run('apt-get', ...options, 'download', ...packages[name]);
  for (const file of readdirSync(downloads)) run('dpkg', '-x', file, root);
}

/** The address from which this machine gets Debian 12, if it does. */
function debianMirror() {
  try {
    const args = ['indextargets', '--no-release-info', '--format', '$(RELEASE) $(REPO_URI)'];
    return /^bookworm (\S+)$/m.exec(execFileSync('apt-get', args, { encoding: 'utf8' }))?.[1];
  } catch {
    return undefined;
  }
}
