import { type Command, Option } from 'commander';
import { parseJson } from '../protocol/json.js';
import { flagOf } from '../protocol/limits.js';
import type { Grant } from '../server/access/grants.js';
import { readSettingFile } from '../server/read-setting-file.js';
import { SettingError, variableOf } from '../server/settings.js';

interface TokenFlags {
  readonly jwtSecretFile?: string;
  readonly jwtIssuer?: string;
  readonly jwtAudience?: string;
  readonly subject: string;
  readonly grants?: string;
  readonly ttlMs?: string;
}

export function addToken(program: Command): void {
  const serverSetting = (name: string, placeholder: string, summary: string): Option =>
    new Option(`${flagOf(name)} <${placeholder}>`, summary).env(variableOf(name));
  program
    .command('token')
    .description('Sign a token for one user, and print it')
    .addOption(serverSetting('jwtSecretFile', 'file', "The server's secret").makeOptionMandatory())
    .requiredOption('--subject <name>', 'Who the user is')
    .option('--grants <json>', 'What the user may do: a JSON array of grants, or @file')
    .option('--ttl-ms <ms>', 'How long the token lasts (default: 3600000)')
    .addOption(serverSetting('jwtIssuer', 'text', 'The issuer that the server asks for'))
    .addOption(serverSetting('jwtAudience', 'text', 'The audience that the server asks for'))
    .action(async (flags: TokenFlags) => {
      const { readSecret } = await import('../server/access/secret.js');
      const { signToken } = await import('../server/access/sign-token.js');
      const token = await signToken({
        secret: readSecret(flags.jwtSecretFile ?? ''),
        subject: flags.subject,
        grants: flags.grants === undefined ? undefined : grantsIn(flags.grants),
        ttlMs: flags.ttlMs === undefined ? undefined : Number(flags.ttlMs),
        issuer: flags.jwtIssuer || undefined,
        audience: flags.jwtAudience || undefined,
      });
      process.stdout.write(`${token}\n`);
    });
}

/** Signing checks them. */
function grantsIn(flag: string): Grant[] {
  const text = flag.startsWith('@') ? readSettingFile('grants file', flag.slice(1)) : flag;
  try {
    return parseJson(text) as unknown as Grant[];
  } catch {
    throw new SettingError('--grants must be JSON such as [{"role":"read","names":["app:*"]}], or @file');
  }
}
