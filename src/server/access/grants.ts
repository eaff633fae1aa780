import { z } from 'zod';
import type { Predicate } from '../../commands/query.js';
import { compileValueRule } from '../../engine/access/narrowing.js';
import { checkedCanonical } from '../../protocol/canonical.js';
import { isJsonObject, type Json, type JsonObject } from '../../protocol/json.js';
import { defaultLimits } from '../../protocol/limits.js';
import { type KeyRule, type Permission, type Role, roles } from '../../protocol/rights.js';

/** What a token may do, as it is written in a file or a claim. */
export interface Grant {
  readonly role: Role;
  /** The structures that it covers, where `*` stands for any run of characters. All by default. */
  readonly names?: readonly string[];
  /** The only multimap keys and table rows that it covers. A string is a pattern with `*`. */
  readonly keys?: readonly Json[];
  /** What every value that it writes or removes must match. */
  readonly value?: Predicate;
}

const claimReference = /\{([^{}"*\s]+)\}/g;
const namePattern = /^[A-Za-z0-9_.:*-]{1,128}$/;

function passes(check: (given: Json) => unknown): (given: unknown) => boolean {
  return (given) => {
    try {
      check(given as Json);
      return true;
    } catch {
      return false;
    }
  };
}

/** The fields of a grant. Every message is our own, since zod's quote their input, which may be a secret. */
export function grantFields(takesClaims: boolean): z.ZodRawShape {
  const isName = (text: string): boolean =>
    namePattern.test(takesClaims ? text.replace(claimReference, 'x') : text);
  const name = z
    .string('must be text')
    .refine(isName, 'must be a name, in which * stands for any run of characters');
  const key = z.unknown().refine(
    passes((given) => checkedCanonical(given, 'key', defaultLimits, 'maxKeyBytes')),
    'must be JSON that can be a key',
  );
  const value = z
    .unknown()
    .refine(passes(compileValueRule), 'must be a predicate, such as {"path":"/by","eq":"ann"}');
  return {
    role: z.enum(roles, `must be one of ${roles.join(', ')}`),
    names: z.array(name, 'must be an array of name patterns').optional(),
    keys: z.array(key, 'must be an array of keys and key patterns').optional(),
    value: value.optional(),
  };
}

/** A list of objects that each hold a grant. `notAList` and `notAGrant` say what they must be. */
export function grantList<Entry extends Grant>(
  fields: z.ZodRawShape,
  notAList: string,
  notAGrant: string,
): z.ZodType<Entry[]> {
  const entry = z
    .strictObject(fields, notAGrant)
    .refine(
      ({ role, keys, value }) => role === 'read' || role === 'edit' || (keys ?? value) === undefined,
      'may have keys or value only with the role read or edit',
    );
  return z.array(entry, notAList) as z.ZodType as z.ZodType<Entry[]>;
}

export function grantsSchema(takesClaims: boolean): z.ZodType<Grant[]> {
  return grantList(
    grantFields(takesClaims),
    'must be an array of grants, such as [{"role":"read","names":["app:*"]}]',
    'must be an object with role, and no other fields but names, keys and value',
  );
}

/** The first fault that a schema found, after the place that has it. */
export function faultIn({ issues: [issue] }: z.ZodError, whole: string, prefix = ''): string {
  const path = z.core.toDotPath(issue.path);
  return `${path === '' ? whole : prefix + path} ${issue.message}`;
}

/** A checked grant, taken as it stands. */
export function permissionOf(grant: Grant): Permission {
  return new Filling(undefined).permissionOf(grant);
}

/** A checked grant with a token's claims filled in. Undefined if the claims do not suit it. */
export function permissionFor(grant: Grant, claims: JsonObject): Permission | undefined {
  const filling = new Filling(claims);
  const permission = filling.permissionOf(grant);
  return filling.isSound ? permission : undefined;
}

/** Puts claims into the strings of one grant, once and literally. */
class Filling {
  /** False once a claim was missing, or could have reached beyond its place in a pattern. */
  isSound = true;

  constructor(private readonly claims: JsonObject | undefined) {}

  permissionOf({ role, names = ['*'], keys, value }: Grant): Permission {
    // No name holds a `*`, so a pattern that got one from a claim matches nothing.
    const patterns = names.map((name) => this.pieces(name)).filter((each) => !each.join('').includes('*'));
    return {
      role,
      names: patterns.map((pieces) => pieces.join('*')),
      ...(keys && { keys: keys.map((key) => this.keyRule(key)) }),
      ...(value && { value: this.predicate(value) }),
    };
  }

  private keyRule(key: Json): KeyRule {
    return typeof key === 'string' ? { pieces: this.pieces(key) } : { equal: this.json(key) };
  }

  private pieces(pattern: string): string[] {
    if (pattern.includes('*') && this.claims !== undefined) {
      for (const { 0: reference, 1: name, index } of pattern.matchAll(claimReference)) {
        const [following] = pattern.slice(index + reference.length);
        if (following !== undefined && this.claim(name).includes(following)) this.isSound = false;
      }
    }
    return pattern.split('*').map((piece) => this.text(piece));
  }

  /** A claim in a path names one member, whatever it holds. */
  private predicate({ path, all, any, not, ...tests }: Predicate): Json {
    if (not !== undefined) return { not: this.predicate(not) };
    if (all !== undefined) return { all: all.map((each) => this.predicate(each)) };
    if (any !== undefined) return { any: any.map((each) => this.predicate(each)) };
    const asMember = (claim: string): string => claim.replaceAll('~', '~0').replaceAll('/', '~1');
    return { ...(this.json(tests) as JsonObject), path: this.text(path ?? '', asMember) };
  }

  private json(value: Json): Json {
    if (typeof value === 'string') return this.text(value);
    if (Array.isArray(value)) return value.map((item) => this.json(item));
    if (!isJsonObject(value)) return value;
    return Object.fromEntries(
      Object.entries(value).map(([name, part]) => [this.text(name), this.json(part)]),
    );
  }

  private text(text: string, spell = (claim: string): string => claim): string {
    if (this.claims === undefined) return text;
    return text.replace(claimReference, (_, name: string) => spell(this.claim(name)));
  }

  private claim(name: string): string {
    const claim = this.claims?.[name];
    if (typeof claim === 'string' && claim !== '') return claim;
    this.isSound = false;
    return '';
  }
}
