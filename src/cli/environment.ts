import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { isIPv6 } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { messageOf } from '../protocol/errors.js';
import { resolveSettings, SettingError, variableOf } from '../server/settings.js';

/** The text that the environment gives a server's setting. */
export function variable(name: string): string | undefined {
  const text = process.env[variableOf(name)];
  // Kubernetes sets MANYMAP_PORT to tcp://… in every pod beside a service called manymap.
  return text === '' || (name === 'port' && text?.startsWith('tcp://')) ? undefined : text;
}

/** Hosts that make a server listen on 127.0.0.1, alone or among other addresses. */
const reachedOnLoopback = /^(?:localhost|0\.0\.0\.0|[0:]+)$/;

/** How to reach the server that `manymap serve` would start from this environment. */
export function serverOfEnvironment(): { url: string; tls?: ConnectionOptions } {
  const { host, port } = resolveSettings({ host: variable('host'), port: variable('port') }, variableOf);
  if (port === 0) throw new SettingError('with MANYMAP_PORT=0 the server chooses its port; give --url');
  const address = reachedOnLoopback.test(host) ? '127.0.0.1' : isIPv6(host) ? `[${host}]` : host;
  const certificateFile = variable('tlsCert');
  const url = `${certificateFile === undefined ? 'http' : 'https'}://${address}:${port}`;
  if (!URL.canParse(url)) throw new SettingError('MANYMAP_HOST must be a host name or an IP address');
  return {
    url,
    tls: certificateFile === undefined ? undefined : trustOnly(readCertificate(certificateFile)),
  };
}

/** The first certificate of a chain is the server's own. */
function readCertificate(path: string): X509Certificate {
  try {
    return new X509Certificate(readFileSync(path));
  } catch (error) {
    throw new SettingError(`cannot read the certificate in MANYMAP_TLS_CERT: ${messageOf(error)}`);
  }
}

/** A server's certificate seldom names its local address, and may have a private issuer, so it is compared whole. */
function trustOnly(certificate: X509Certificate): ConnectionOptions {
  return {
    ca: certificate.toString(),
    allowPartialTrustChain: true,
    checkServerIdentity: (_, { raw }) =>
      raw.equals(certificate.raw) ? undefined : new Error('its certificate is not that in MANYMAP_TLS_CERT'),
  };
}
