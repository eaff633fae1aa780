#!/usr/bin/env node
/// <reference lib="es2024.arraybuffer" />
// Runs the bundle of `entry.ts`, with the bytecode that the build left beside it. Node 20 has no such cache of
// its own. V8 ignores one that another version made, or one made under other flags, and compiles as usual.
import { closeSync, existsSync, fstatSync, openSync, readSync } from 'node:fs';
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
const cacheFile = `${import.meta.dirname}/program.cache`;
const source = withBytes(filename, (bytes) => bytes.toString('latin1'));
const compile = (cachedData?: Buffer): Script => new Script(source, { filename, cachedData });
const script = existsSync(cacheFile) ? withBytes(cacheFile, compile) : compile();
script.runInThisContext()(createRequire(filename), filename);
