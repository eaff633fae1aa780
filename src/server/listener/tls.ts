import { createSecureContext } from 'node:tls';
import { messageOf } from '../../protocol/errors.js';
import { readSettingFile } from '../read-setting-file.js';
import { type ServerSettings, SettingError } from '../settings.js';

export interface Credentials {
  readonly cert: string;
  readonly key: string;
}

/** The certificate and key that the settings name, checked to belong together. */
export function readCredentials({ tlsCert, tlsKey }: ServerSettings): Credentials | undefined {
  if (tlsCert === undefined || tlsKey === undefined) return undefined;
  const credentials = {
    cert: readSettingFile('TLS certificate', tlsCert),
    key: readSettingFile('TLS key', tlsKey),
  };
  try {
    // An empty file would pass for no certificate at all.
    if (credentials.cert === '' || credentials.key === '') throw new Error('a file is empty');
    createSecureContext(credentials);
  } catch (error) {
    throw new SettingError(
      `${tlsCert} and ${tlsKey} are not a PEM certificate and its key: ${messageOf(error)}`,
    );
  }
  return credentials;
}
