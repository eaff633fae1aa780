import { z } from 'zod';
import { type LimitName, type Limits, limitDeclarations } from '../protocol/limits.js';

/** A setting that cannot be used. Its message never holds the value, which may be a secret. */
export class SettingError extends Error {
  override readonly name = 'SettingError';
}

export interface SettingDeclaration<Schema extends z.ZodType = z.ZodType> {
  /** How help names the value. A setting without one is a switch. */
  readonly placeholder: string | undefined;
  readonly summary: string;
  /** Takes the value itself, or the text of a flag or an environment variable. */
  readonly schema: Schema;
}

function setting<Schema extends z.ZodType>(
  placeholder: string | undefined,
  schema: Schema,
  summary: string,
): SettingDeclaration<Schema> {
  return { placeholder, schema, summary };
}

const unitPowers: Readonly<Record<string, number>> = { '': 0, k: 1, m: 2, g: 3, t: 4 };

function sizeOf(text: string): number {
  const match = /^(\d+(?:\.\d+)?) ?(?:([kmgt])i?)?b?$/i.exec(text);
  if (match === null) return Number.NaN;
  return Math.floor(Number(match[1]) * 1024 ** unitPowers[match[2]?.toLowerCase() ?? '']);
}

function integerOf(text: string): number {
  return /^\d+$/.test(text) ? Number(text) : Number.NaN;
}

function whole(unit: 'count' | 'bytes', least: number, most: number): z.ZodType<number, number | string> {
  const range = most < Number.MAX_SAFE_INTEGER ? `from ${least} to ${most}` : `of at least ${least}`;
  const error = `must be ${unit === 'bytes' ? 'a size in bytes, or such as 64kb or 2gb,' : 'a whole number'} ${range}`;
  const read = unit === 'bytes' ? sizeOf : integerOf;
  return z
    .union([z.number(), z.string()], error)
    .transform((given) => (typeof given === 'string' ? read(given) : given))
    .refine((value) => Number.isInteger(value) && value >= least && value <= most, error);
}

function choice<const Choices extends readonly [string, ...string[]]>(
  choices: Choices,
): z.ZodEnum<{ [Choice in Choices[number]]: Choice }> {
  return z.enum(choices, `must be one of ${choices.join(', ')}`);
}

const text = z.string('must be text').min(1, 'must not be empty');
const toggle = z.union([z.boolean(), z.stringbool()], 'must be true or false').default(false);

/** What fits in an Authorization header unchanged. */
export const tokenText = text
  .max(1024, 'must be at most 1024 characters')
  .regex(/^[!-~]*$/, 'must be printable ASCII with no spaces');

const webAddress = text.refine((given) => {
  const url = URL.canParse(given) ? new URL(given) : undefined;
  return url !== undefined && /^https?:$/.test(url.protocol) && !url.username && !url.password;
}, 'must be an http or https URL, with no user or password');

/** Nobody means less than one percent by 0.05, so a bare number below 1 is a fraction. */
function percentOf(given: number | string): number {
  const [, digits, sign] = /^(\d*\.?\d+) ?(%?)$/.exec(String(given)) ?? [];
  const number = Number(digits);
  return sign === '' && number < 1 ? Number((number * 100).toPrecision(12)) : number;
}

const shareError = 'must be a share such as 5% or 0.05, of at most 100%';
const share = z
  .union([z.number(), z.string()], shareError)
  .transform(percentOf)
  .refine((percent) => percent > 0 && percent <= 100, shareError);

function isOrigin(origin: string): boolean {
  return origin === '*' || /^[a-z][a-z0-9+.-]*:\/\/[^/?#*\s]+$/.test(origin);
}

const origins = z
  .union([z.string(), z.array(z.string())], 'must be a list of origins')
  .transform((given) => [given].flat().flatMap((list) => list.split(',')))
  .transform((list) => list.map((origin) => origin.trim().toLowerCase().replace(/\/$/, '')))
  .refine((list) => list.every(isOrigin), 'must be origins such as https://app.example.com, or *')
  .default([]);

/** Every setting but the limits. Each is a flag, an environment variable and an option of the root export. */
export const settingDeclarations = {
  host: setting('address', text.default('127.0.0.1'), 'The address to listen on'),
  port: setting('port', whole('count', 0, 65535).default(7420), 'The port to listen on; 0 takes a free one'),
  dataDir: setting('folder', text.default('./data'), 'Where the data is kept'),
  fsync: setting(
    'when',
    choice(['always', 'interval', 'never']).default('always'),
    'When writes are flushed to disk: always, interval or never',
  ),
  diskReserve: setting(
    'size',
    whole('bytes', 0, Number.MAX_SAFE_INTEGER).default(64 * 1024 * 1024),
    'The most of the space kept for removals on a full disk that is held in a file; 0 keeps no space',
  ),
  memory: setting(undefined, toggle, 'Keep nothing on disk'),
  maxMemory: setting(
    'size',
    whole('bytes', 1, Number.MAX_SAFE_INTEGER).optional(),
    "The most memory for data, such as 2gb; half of the container's or machine's by default",
  ),
  init: setting(
    'file',
    text.optional(),
    'A JSON file of structures to create, and seed, if they are missing',
  ),
  token: setting('token', tokenText.optional(), 'A token with every right, which clients must then send'),
  tokenFile: setting('file', text.optional(), 'A file that holds that token, such as a Docker secret'),
  tokensFile: setting('file', text.optional(), 'A JSON file of tokens, each with a grant'),
  jwtSecretFile: setting('file', text.optional(), "A file with the secret that signs users' tokens (HS256)"),
  jwksUrl: setting('url', webAddress.optional(), "Where a login service publishes the keys of users' tokens"),
  jwtIssuer: setting('text', text.optional(), 'The iss that a signed token must have'),
  jwtAudience: setting('text', text.optional(), 'The aud that a signed token must have'),
  jwtGrantsFile: setting('file', text.optional(), 'A JSON file of the grants that every signed token has'),
  noAuth: setting(undefined, toggle, 'Serve beyond loopback with no token'),
  allowOrigin: setting('origins', origins, 'Web origins that may call the server, comma-separated, or *'),
  tlsCert: setting('file', text.optional(), 'A PEM certificate chain, to serve HTTPS'),
  tlsKey: setting('file', text.optional(), "The certificate's PEM private key"),
  strictGroups: setting(undefined, toggle, 'Refuse commands that name two groups, as a cluster does'),
  store: setting('url', text.optional(), 'The PostgreSQL database of a cluster, as psql takes it'),
  advertise: setting('url', text.optional(), 'The URL at which other nodes of the cluster reach this one'),
  shards: setting(
    'count',
    whole('count', 1, 4096).optional(),
    'The shards of a new cluster, which never change; 64 by default',
  ),
  leaseMs: setting(
    'ms',
    whole('count', 500, 600_000).default(3000),
    "How long a silent node keeps its shards; a quarter of it if the node's process is gone",
  ),
  standbys: setting(
    'count',
    whole('count', 0, 1).default(1),
    "1 to keep warm copies of other nodes' shards in free memory, or 0",
  ),
  logLevel: setting(
    'level',
    choice(['debug', 'info', 'warn', 'error', 'silent']).default('info'),
    'debug (adds a line for each request), info, warn, error or silent',
  ),
};

type SettingTable = typeof settingDeclarations;
export type SettingName = keyof SettingTable;

export const limitSettings = Object.fromEntries(
  Object.entries(limitDeclarations).map(([name, limit]) => {
    if (name.endsWith('Share'))
      return [name, setting('percent', share.default(limit.default), limit.summary)];
    const isSize = name.endsWith('Bytes');
    const schema = whole(isSize ? 'bytes' : 'count', Math.min(limit.default, 1), limit.most);
    const placeholder = isSize ? 'size' : name.endsWith('Ms') ? 'ms' : 'count';
    return [name, setting(placeholder, schema.default(limit.default), limit.summary) as SettingDeclaration];
  }),
) as Record<LimitName, SettingDeclaration>;

export type GivenSettings = { readonly [Name in SettingName]?: z.input<SettingTable[Name]['schema']> } & {
  readonly limits?: { readonly [Name in LimitName]?: number | string };
};

export type ServerSettings = { readonly [Name in SettingName]: z.output<SettingTable[Name]['schema']> } & {
  readonly limits: Limits;
};

export function variableOf(name: string): string {
  return `MANYMAP_${name.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
}

const tokenSettings = ['token', 'tokenFile', 'tokensFile', 'jwtSecretFile', 'jwksUrl'] as const;

/** Whether callers must present a token. */
export function hasTokens(settings: ServerSettings): boolean {
  return tokenSettings.some((name) => settings[name] !== undefined);
}

const exclusive: readonly (readonly [SettingName, SettingName])[] = [
  ['token', 'tokenFile'],
  ['memory', 'store'],
  ...tokenSettings.map((name) => ['noAuth', name] as const),
];
const dependent: readonly (readonly [SettingName, SettingName])[] = [
  ['tlsCert', 'tlsKey'],
  ['tlsKey', 'tlsCert'],
  ['advertise', 'store'],
  ['shards', 'store'],
  ['jwksUrl', 'jwtIssuer'],
  ['jwksUrl', 'jwtAudience'],
];

/** Checks the settings and fills in defaults. `spell` names a setting as its user wrote it. */
export function resolveSettings(
  { limits = {}, ...given }: GivenSettings,
  spell = (name: string): string => name,
): ServerSettings {
  const settings = {
    ...resolveEach(settingDeclarations, given, spell),
    limits: resolveEach(limitSettings, limits, spell),
  } as ServerSettings;
  for (const [one, other] of exclusive) {
    if (settings[one] && settings[other]) {
      throw new SettingError(`${spell(one)} and ${spell(other)} cannot be used together; remove one`);
    }
  }
  for (const [one, other] of dependent) {
    if (settings[one] && !settings[other]) throw new SettingError(`${spell(one)} needs ${spell(other)} too`);
  }
  for (const name of ['jwtIssuer', 'jwtAudience', 'jwtGrantsFile'] as const) {
    if (settings[name] && !settings.jwtSecretFile && !settings.jwksUrl)
      throw new SettingError(`${spell(name)} needs ${spell('jwtSecretFile')} or ${spell('jwksUrl')} too`);
  }
  return settings;
}

function resolveEach(
  declarations: Readonly<Record<string, SettingDeclaration>>,
  given: Readonly<Record<string, unknown>>,
  spell: (name: string) => string,
): object {
  const stray = Object.keys(given).find((name) => !Object.hasOwn(declarations, name));
  if (stray !== undefined) {
    throw new SettingError(`there is no setting ${stray}; there are ${Object.keys(declarations).join(', ')}`);
  }
  return Object.fromEntries(
    Object.entries(declarations).map(([name, { schema }]) => {
      const parsed = schema.safeParse(given[name]);
      if (!parsed.success) throw new SettingError(`${spell(name)} ${parsed.error.issues[0].message}`);
      return [name, parsed.data];
    }),
  );
}
