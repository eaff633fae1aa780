import { z } from 'zod';
import { allCommands, commandsOf } from '../../commands/index.js';
import { familyOf } from '../../kinds/registry.js';
import type { Declaration } from '../../protocol/commands/declaration.js';
import type { Mark } from '../../protocol/commands/fields.js';
import { type FieldPath, partsAt, pathsOf } from '../../protocol/commands/paths.js';
import type { Json, JsonObject } from '../../protocol/json.js';
import { defaultLimits } from '../../protocol/limits.js';
import type { DefinitionOf } from '../../protocol/options.js';
import { compareJson } from '../../protocol/order.js';
import { isNarrowed, type KeyRule, matchesPieces, type Permission } from '../../protocol/rights.js';
import { Terms, type Test } from '../query/terms.js';

type MarkedPart = Extract<Mark, 'key' | 'row' | 'column' | 'value'>;

const knownPaths = new Map<Declaration, Partial<Record<MarkedPart, readonly FieldPath[]>>>();
const valueTests = new WeakMap<Permission, Test>();

function pathsIn(declaration: Declaration, part: MarkedPart): readonly FieldPath[] {
  const known = knownPaths.get(declaration) ?? {};
  knownPaths.set(declaration, known);
  known[part] ??= pathsOf(z.object(declaration.fields), part);
  return known[part];
}

/** Which of its fields hold all the stored keys that a command can show or change, if any do. */
function confiningPart({ confinedTo }: Declaration, { transposed }: JsonObject): MarkedPart | undefined {
  if (confinedTo === 'key') return 'key';
  const storedRow = transposed === true ? 'column' : 'row';
  return confinedTo === 'cell' || confinedTo === storedRow ? storedRow : undefined;
}

/** What an unchecked command or view may mean. While the structure's kind is unknown, that can be several things. */
function declarationsOf({ op }: JsonObject, definition: DefinitionOf | undefined): Declaration[] {
  const all = commandsOf(op).map(({ declaration }) => declaration);
  const own = all.filter(({ kinds }) => definition !== undefined && kinds?.includes(definition.kind));
  return own.length > 0 ? own : all;
}

function namedParts(declaration: Declaration, part: MarkedPart, command: JsonObject): Json[] {
  const found: Json[] = [];
  for (const path of pathsIn(declaration, part)) partsAt(command, path, found);
  return found;
}

function matchesKey(rule: KeyRule, key: Json): boolean {
  if ('equal' in rule) return compareJson(rule.equal, key) === 0;
  return typeof key === 'string' && matchesPieces(rule.pieces, key);
}

function familiesWith(has: (declaration: Declaration) => boolean): ReadonlySet<string> {
  return new Set(allCommands.filter(({ declaration }) => has(declaration)).map(({ section }) => section));
}

const familiesWithKeys = familiesWith(({ confinedTo }) => confinedTo !== undefined);
const familiesWithValues = familiesWith((declaration) => pathsIn(declaration, 'value').length > 0);

/** Whether a grant's `keys` and `value` mean anything on a structure. Where case is ignored, `Ann` would reach `ann`. */
export function coversDefinition(permission: Permission, { kind, options }: DefinitionOf): boolean {
  if (!isNarrowed(permission)) return true;
  const family = familyOf(kind);
  if (permission.keys !== undefined && !familiesWithKeys.has(family)) return false;
  if (permission.value !== undefined && !familiesWithValues.has(family)) return false;
  const { keyEquivalence = 'exact', valueEquivalence = 'exact' } = options as JsonObject;
  return keyEquivalence === 'exact' && valueEquivalence === 'exact';
}

/**
 * Whether all that an unchecked command or view can show or change lies under keys that match the rules. While the
 * structure's kind is unknown, that must hold for every kind with keys: a subscription may outlast its absence.
 */
export function staysWithin(
  rules: readonly KeyRule[],
  command: JsonObject,
  definition: DefinitionOf | undefined,
): boolean {
  const declarations = declarationsOf(command, definition);
  // An unknown op can do nothing, and its own error says more.
  if (declarations.length === 0) return true;
  const onKeys = declarations.filter(({ kinds }) =>
    kinds?.some((kind) => familiesWithKeys.has(familyOf(kind))),
  );
  if (onKeys.length === 0) return false;
  return onKeys.every((declaration) => {
    if (declaration.confinedTo === 'definition') return true;
    const part = confiningPart(declaration, command);
    if (part === undefined || pathsIn(declaration, part).length === 0) return false;
    return namedParts(declaration, part, command).every((key) => rules.some((rule) => matchesKey(rule, key)));
  });
}

/** Throws `invalid_argument` if it is not a predicate. */
export function compileValueRule(predicate: unknown): Test {
  return new Terms(defaultLimits).test(predicate, 'value');
}

export function allowsValue(permission: Permission, value: Json): boolean {
  if (permission.value === undefined) return true;
  let test = valueTests.get(permission);
  if (test === undefined) {
    test = compileValueRule(permission.value);
    valueTests.set(permission, test);
  }
  return test(value);
}

/** Whether each value that an unchecked write names matches the grant's `value`. */
export function allowsNamedValues(
  permission: Permission,
  command: JsonObject,
  definition: DefinitionOf | undefined,
): boolean {
  if (permission.value === undefined) return true;
  return declarationsOf(command, definition).some((declaration) =>
    namedParts(declaration, 'value', command).every((value) => allowsValue(permission, value)),
  );
}
