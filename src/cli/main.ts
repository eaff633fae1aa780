#!/usr/bin/env node
/// <reference lib="es2024.arraybuffer" />
// Runs the bundle of `entry.ts`, with the bytecode that the build left beside it. Node 20 has no such cache of
// its own. Without one that fits, V8 compiles as usual.
import { closeSync, existsSync, fstatSync, openSync, readSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { Script } from 'node:vm';

/** Lends a file's bytes to `use`, and then gives their memory back without waiting for the collector. */
function withBytes<Result>(path: string, use: (bytes: Buffer) => Result): Result {
  const file = openSync(path, 'r');
  const { size } = fstatSync(file);
  const memory = new ArrayBuffer(size, { maxByteLength: size });
  const bytes = Buffer.from(memory);
  const result = use(bytes.subarray(0, readSync(file, bytes)));
  closeSync(file);
  memory.resize(0);
  return result;
}

const filename = `${import.meta.dirname}/program.js`;
/**
 * V8 refuses a cache that was made under other flags. But it accepts one from another build of Node that has the same
 * V8, and then crashes. So the name says which Node made it, down to the size of its executable.
 */
const node = [
  process.version,
  process.platform,
  process.arch,
  statSync(process.execPath, { throwIfNoEntry: false })?.size,
].join('-');
export const cacheFile = `${import.meta.dirname}/program-${node}.cache`;
const source = withBytes(filename, (bytes) => bytes.toString('latin1'));
const compile = (cachedData?: Buffer): Script => new Script(source, { filename, cachedData });
export const script = existsSync(cacheFile) ? withBytes(cacheFile, compile) : compile();
script.runInThisContext()(createRequire(filename), filename);
