// This is not in index.ts because the client's types import that file, and must compile without Node's `Buffer`.
import { parseWithList } from '../protocol/commands/scanned-list.js';
import type { Json } from '../protocol/json.js';
import { allCommands } from './index.js';

const scannedFields = new Set(allCommands.flatMap(({ declaration }) => declaration.scans ?? []));

/** Parses a body or frame that holds a command, or an array of them. */
export function parseCommands(bytes: Buffer): Json {
  return parseWithList(bytes, scannedFields);
}
