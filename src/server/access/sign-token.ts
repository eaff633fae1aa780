import { z } from 'zod';
import { stringifyJson } from '../../protocol/json.js';
import { SettingError } from '../settings.js';
import { faultIn, type Grant, grantsSchema } from './grants.js';
import { secretOf } from './secret.js';

export interface TokenOptions {
  /** What the server's `--jwt-secret-file` holds. */
  readonly secret: string | Uint8Array;
  /** Who the user is: the claim `sub`. */
  readonly subject: string;
  /** What the user may do, beside the grants of the server's `--jwt-grants-file`. */
  readonly grants?: readonly Grant[];
  /** How long the token lasts, rounded up to end on a whole second; an hour by default. */
  readonly ttlMs?: number;
  /** For a server that has `--jwt-issuer`. */
  readonly issuer?: string;
  /** For a server that has `--jwt-audience`. */
  readonly audience?: string;
}

function optionsSchema(): z.ZodType<TokenOptions> {
  const text = z.string('must be text').min(1, 'must not be empty');
  const duration = 'must be a positive number of milliseconds';
  return z.strictObject(
    {
      secret: z.union([z.string(), z.instanceof(Uint8Array)], 'must be text or bytes'),
      subject: text,
      grants: grantsSchema(false).optional(),
      ttlMs: z.number(duration).positive(duration).optional(),
      issuer: text.optional(),
      audience: text.optional(),
    },
    'must be an object with secret and subject, and no other fields but grants, ttlMs, issuer and audience',
  );
}

let schema: z.ZodType<TokenOptions> | undefined;

/** Makes a JWT for one user. It belongs on a server of yours, since whoever has the secret can grant anything. */
export async function signToken(options: TokenOptions): Promise<string> {
  schema ??= optionsSchema();
  const parsed = schema.safeParse(options);
  if (!parsed.success) throw new SettingError(faultIn(parsed.error, "signToken's argument"));
  const { secret, subject, grants, ttlMs = 3_600_000, issuer, audience } = parsed.data;
  const key = secretOf(secret, 'the secret');
  const { CompactSign } = await import('jose/jws/compact/sign');
  const nowMs = Date.now();
  const times = { iat: Math.floor(nowMs / 1000), exp: Math.ceil((nowMs + ttlMs) / 1000) };
  // The claims are written here, since a long integer among the keys has to stay exact.
  const claims = stringifyJson({ sub: subject, iss: issuer, aud: audience, ...times, manymap: grants });
  return new CompactSign(Buffer.from(claims)).setProtectedHeader({ alg: 'HS256', typ: 'JWT' }).sign(key);
}
