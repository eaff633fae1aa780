import { z } from 'zod';
import { parseJson } from '../../protocol/json.js';
import { readSettingFile } from '../read-setting-file.js';
import { type ServerSettings, SettingError, tokenText } from '../settings.js';
import { faultIn, type Grant, grantFields, grantList } from './grants.js';

export interface TokenEntry extends Grant {
  readonly token: string;
  readonly rate?: number;
}

const rateError = 'must be a whole number of commands a second';

const entries = grantList<TokenEntry>(
  {
    token: tokenText,
    ...grantFields(false),
    rate: z.int(rateError).nonnegative(rateError).optional(),
    label: z.string('must be text').optional(),
  },
  'must be an array such as [{"token":"…","role":"read","names":["app:*"]}]',
  'must be an object with token and role, and no other fields but names, keys, value, rate and label',
);

/** Every token that the settings list. No error holds a token. */
export function readTokens({ token, tokenFile, tokensFile }: ServerSettings): TokenEntry[] {
  const main = tokenFile === undefined ? token : readTokenFile(tokenFile);
  const listed = tokensFile === undefined ? [] : readJsonFile('tokens file', tokensFile, entries);
  const seen = new Set([main]);
  for (const [index, entry] of listed.entries()) {
    if (seen.has(entry.token))
      throw new SettingError(`${tokensFile}: [${index}].token repeats another token`);
    seen.add(entry.token);
  }
  return main === undefined ? listed : [{ token: main, role: 'admin' }, ...listed];
}

function readTokenFile(path: string): string {
  const parsed = tokenText.safeParse(readSettingFile('token file', path).trim());
  if (!parsed.success) throw new SettingError(`${path}: the token ${parsed.error.issues[0].message}`);
  return parsed.data;
}

/** The JSON parser's message is left out, since it quotes its input. */
export function readJsonFile<Content>(what: string, path: string, schema: z.ZodType<Content>): Content {
  const text = readSettingFile(what, path);
  let json: unknown;
  try {
    json = parseJson(text);
  } catch {
    throw new SettingError(`${path}: the ${what} is not valid JSON`);
  }
  const parsed = schema.safeParse(json);
  if (parsed.success) return parsed.data;
  throw new SettingError(`${path}: ${faultIn(parsed.error, `the ${what}`)}`);
}
