import { execFile } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { chromium } from 'playwright-core';
import { type ClientOptions, connect } from '../../src/client/index.js';
import { startProxy } from '../support/proxy.js';
import { cleanUp, tempFolder } from '../support/server.js';

export const root = fileURLToPath(new URL('../..', import.meta.url));
export const transports = ['websocket', 'http'] as const;

/** A client that is closed for you. */
export function clientOf(urls: string | string[], options?: ClientOptions) {
  const db = connect(urls, options);
  cleanUp(() => db.close({ timeoutMs: 0 }));
  return db;
}

export async function proxyTo(url: string) {
  const proxy = await startProxy(url);
  cleanUp(proxy.close);
  return proxy;
}

/** The URL of a loopback port that this test held and has let go. */
export async function deadUrl() {
  const proxy = await startProxy('http://127.0.0.1');
  proxy.close();
  return proxy.url;
}

export function codeOf(call: Promise<unknown>) {
  return call.then(
    () => 'succeeded',
    (error) => error.code,
  );
}

export function upTo(count: number) {
  return Array.from({ length: count }, (_, index) => index);
}

/** A user's project with these files, in which the built package is installed. */
export function projectWith(files: Record<string, string>) {
  const folder = tempFolder();
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(root, join(folder, 'node_modules/manymap'));
  for (const name of ['@types', 'preact', 'react', 'react-dom', 'fastify', '.bin'])
    symlinkSync(join(root, 'node_modules', name), join(folder, 'node_modules', name));
  for (const [name, text] of Object.entries({ 'package.json': '{"type":"module"}', ...files })) {
    writeFileSync(join(folder, name), text);
  }
  return folder;
}

/** Runs Node to its end. */
export function runNode(folder: string, ...args: string[]) {
  return new Promise<{ failed: boolean; output: string }>((resolve) => {
    execFile(process.execPath, args, { cwd: folder, timeout: 50_000 }, (error, out, err) =>
      resolve({ failed: error !== null, output: out + err }),
    );
  });
}

export function typeCheck(files: Record<string, string>, options: object) {
  const compilerOptions = { strict: true, noEmit: true, target: 'es2022', module: 'nodenext', ...options };
  const folder = projectWith({ ...files, 'tsconfig.json': JSON.stringify({ compilerOptions }) });
  return runNode(folder, join(root, 'node_modules/typescript/bin/tsc'));
}

/** Debian's Chromium, or the one that CHROMIUM names. It is closed for you. */
export async function launchBrowser() {
  const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? '/usr/bin/chromium' });
  cleanUp(() => browser.close());
  return browser;
}
