import { createReadStream } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import type { Backend, Session } from '../../engine/backend.js';
import type { Log } from '../../engine/resources.js';
import { formatOfPath, readOptions } from '../../formats/options.js';
import type { Room } from '../../formats/reading.js';
import { define, sameDefinition } from '../../kinds/definition.js';
import { fileFields } from '../../kinds/family.js';
import { type Description, kind, options } from '../../kinds/registry.js';
import * as field from '../../protocol/commands/fields.js';
import { describeIssue } from '../../protocol/commands/issues.js';
import { invalid, ManymapError, messageOf, quote } from '../../protocol/errors.js';
import { isJsonObject, parseJson, stringifyJson } from '../../protocol/json.js';
import type { Limits } from '../../protocol/limits.js';
import { fullRights } from '../../protocol/rights.js';
import { readSettingFile } from '../read-setting-file.js';
import { SettingError } from '../settings.js';
import { ask, find } from './ask.js';
import { importFile } from './import-file.js';

const seed = readOptions.extend({
  file: z.string().min(1),
  merge: field.merge.optional(),
  transposed: field.flag.optional(),
});
const declaration = z.strictObject({
  name: field.name,
  kind,
  options: options.optional(),
  seed: z.preprocess(spelledOut, seed).optional(),
});
const initFile = z.strictObject({ structures: z.array(declaration) });

/** A seed may be only its file's name, and the place of a column may be a number. */
function spelledOut(given: unknown): unknown {
  if (!isJsonObject(given)) return typeof given === 'string' ? { file: given } : given;
  const places = fileFields.filter((name) => typeof given[name] === 'number');
  return { ...given, ...Object.fromEntries(places.map((name) => [name, String(given[name])])) };
}

export type InitStructure = z.infer<typeof declaration>;

interface InitTarget {
  readonly backend: Backend;
  readonly limits: Limits;
  readonly workbookRoom: Room;
  readonly log: Log;
  readonly isStopping: boolean;
}

/** A node that has just joined a cluster may find shards that nobody serves yet. */
const patienceMs = 60_000;
const retryMs = 250;

/** The structures that an init file declares, with the paths of their seeds made absolute. */
export function readInitFile(path: string): InitStructure[] {
  const text = readSettingFile('init file', path);
  try {
    const given = parseJson(text);
    if (!isJsonObject(given)) throw invalid('it must be an object such as {"structures":[…]}');
    const parsed = initFile.safeParse(given);
    if (!parsed.success) throw invalid(describeIssue('it', initFile, given));
    const names = new Set<string>();
    for (const { name, kind, options, seed } of parsed.data.structures) {
      // Refuses an option that the kind lacks now, rather than after others have been created.
      define(kind, options);
      if (names.has(name)) throw invalid(`${quote(name)} is declared twice`);
      names.add(name);
      if (seed !== undefined) seed.file = resolve(dirname(path), seed.file);
    }
    return parsed.data.structures;
  } catch (error) {
    throw new SettingError(`the init file ${path}: ${messageOf(error)}`);
  }
}

/**
 * Creates each declared structure that does not exist, with its seed in the same commit. One that exists
 * is only compared with its declaration, so every node may do this at every start.
 */
export async function declareStructures(
  target: InitTarget,
  structures: readonly InitStructure[],
): Promise<void> {
  const session = target.backend.openSession(fullRights);
  try {
    for (const declared of structures) {
      await persist(target, () => declare(target, session, declared)).catch((error) => {
        throw new SettingError(`the init file's ${quote(declared.name)}: ${messageOf(error)}`);
      });
    }
  } finally {
    session.close();
  }
}

/** Tries again while the store is unavailable, or when another node has just created the structure. */
async function persist(target: InitTarget, attempt: () => Promise<void>): Promise<void> {
  for (let waitedMs = 0; !target.isStopping; waitedMs += retryMs) {
    try {
      return await attempt();
    } catch (error) {
      const passing = ['unavailable', 'overloaded', 'revision_mismatch', 'conflict', 'locked'];
      if (!(error instanceof ManymapError && passing.includes(error.code)) || waitedMs >= patienceMs)
        throw error;
      await sleep(retryMs);
    }
  }
}

async function declare(target: InitTarget, session: Session, declared: InitStructure): Promise<void> {
  const { name, kind, options, seed } = declared;
  const existing = await find(session, name);
  if (existing !== undefined) {
    requireSame(existing, declared);
  } else if (seed === undefined) {
    await ask(session, { op: 'create', name, kind, options, ifRevision: 0 });
  } else {
    const { file, ...reading } = seed;
    const given = { format: formatOfPath(file), ...reading, kind, options, ifRevision: 0 };
    const { result } = await importFile(session, name, contentsOf(file), given, target).catch((error) => {
      throw /^line \d/.test(messageOf(error)) ? invalid(`${file}, ${messageOf(error)}`) : error;
    });
    target.log.info(
      { structure: name, file, items: result.items, detected: result.detected },
      'seeded a structure',
    );
  }
}

async function* contentsOf(file: string): AsyncGenerator<Uint8Array> {
  try {
    yield* createReadStream(file);
  } catch (error) {
    throw invalid(`cannot read its seed: ${messageOf(error)}`);
  }
}

function requireSame(existing: Description, declared: InitStructure): void {
  if (sameDefinition(define(existing.kind, existing.options), define(declared.kind, declared.options)))
    return;
  const actual = `${existing.kind} with the options ${stringifyJson(existing.options)}`;
  throw invalid(`it exists as a ${actual}; declare it so, or start without the init file and drop it`);
}
