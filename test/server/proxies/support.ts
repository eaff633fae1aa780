import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, openRaw } from '../../support/raw-http.js';
import { cleanUp, eventually, tempFolder } from '../../support/server.js';

/** A configuration from the page on proxies. */
export function configurationIn(language: 'nginx' | 'caddyfile') {
  const [, text] =
    new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 's').exec(readFileSync('docs/proxies.md', 'utf8')) ?? [];
  return text;
}

/** nginx with nothing but `proxy_pass`. */
export function bareNginx(location = '/') {
  return `server { listen 8080; location ${location} { proxy_pass http://127.0.0.1:7420/; } }`;
}

/** Runs nginx on a free loopback port in place of 8080, in front of `upstream`, and answers its URL. */
export async function startNginx(configuration: string, upstream: string) {
  const [folder, port] = [tempFolder(), await freePort()];
  const own = configuration
    .replace('listen 8080', `listen 127.0.0.1:${port}`)
    .replace('127.0.0.1:7420', new URL(upstream).host);
  const folders = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (use) => `${use}_temp_path ${use};`,
  );
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid pid; events {} http { access_log off; ${folders.join(' ')}\n${own} }`,
  );
  return runProxy('nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'], folder, port);
}

/** The same for Caddy. */
export async function startCaddy(configuration: string, upstream: string) {
  const [folder, port] = [tempFolder(), await freePort()];
  const own = configuration
    .replace(':8080 {', `:${port} {\n\tbind 127.0.0.1`)
    .replace('127.0.0.1:7420', new URL(upstream).host);
  writeFileSync(join(folder, 'Caddyfile'), `{\n\tadmin off\n}\n${own}`);
  return runProxy('caddy', ['run', '--config', join(folder, 'Caddyfile')], folder, port);
}

async function runProxy(program: string, args: string[], folder: string, port: number) {
  const child = spawn(program, args, { env: { PATH: `${process.env.PATH}:/usr/sbin`, HOME: folder } });
  let output = '';
  child.stderr.on('data', (text) => {
    output += text;
  });
  const exited = once(child, 'close');
  cleanUp(() => child.kill('SIGKILL') && exited);
  const url = `http://127.0.0.1:${port}`;
  await Promise.race([
    eventually(async () => (await openRaw(url)).socket.destroy()),
    exited.then(() => Promise.reject(new Error(`${program} exited: ${output}`))),
  ]);
  return url;
}
