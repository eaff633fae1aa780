import { z } from 'zod';
import { fullRights, type Rights, roles } from '../../protocol/rights.js';
import { readSettingFile } from '../read-setting-file.js';
import { type ServerSettings, SettingError, tokenText } from '../settings.js';

export interface TokenEntry extends Pick<Rights, 'role' | 'names'> {
  readonly token: string;
  readonly rate?: number;
}

const pattern = z
  .string('must be text')
  .regex(/^[A-Za-z0-9_.:*-]{1,128}$/, 'must be a name, in which * stands for any run of characters');
const rateError = 'must be a whole number of commands a second';

/** Every message is our own, since zod's and the JSON parser's quote their input. */
const entries = z.array(
  z.strictObject(
    {
      token: tokenText,
      role: z.enum(roles, `must be one of ${roles.join(', ')}`),
      names: z.array(pattern, 'must be an array of name patterns').default(['*']),
      rate: z.int(rateError).nonnegative(rateError).optional(),
      label: z.string('must be text').optional(),
    },
    'must be an object with token and role, and no other fields but names, rate and label',
  ),
  'must be an array such as [{"token":"…","role":"read","names":["app:*"]}]',
);

/** Every token that the settings name. No error holds a token. */
export function readTokens({ token, tokenFile, tokensFile }: ServerSettings): TokenEntry[] {
  const main = tokenFile === undefined ? token : readTokenFile(tokenFile);
  const listed = tokensFile === undefined ? [] : readTokensFile(tokensFile);
  const seen = new Set([main]);
  for (const [index, entry] of listed.entries()) {
    if (seen.has(entry.token))
      throw new SettingError(`${tokensFile}: [${index}].token repeats another token`);
    seen.add(entry.token);
  }
  return main === undefined ? listed : [{ token: main, ...fullRights }, ...listed];
}

function readTokenFile(path: string): string {
  const parsed = tokenText.safeParse(readSettingFile('token file', path).trim());
  if (!parsed.success) throw new SettingError(`${path}: the token ${parsed.error.issues[0].message}`);
  return parsed.data;
}

function readTokensFile(path: string): TokenEntry[] {
  const text = readSettingFile('tokens file', path);
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch {
    throw new SettingError(`${path}: the tokens file is not valid JSON`);
  }
  const parsed = entries.safeParse(json);
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  throw new SettingError(`${path}: ${z.core.toDotPath(issue.path) || 'the tokens file'} ${issue.message}`);
}
