import { readFileSync } from 'node:fs';
import { messageOf } from '../protocol/errors.js';
import { SettingError } from './settings.js';

/** The text of a file that a setting names, without the byte-order mark that some editors add. */
export function readSettingFile(what: string, path: string): string {
  try {
    return readFileSync(path, 'utf8').replace(/^\uFEFF/, '');
  } catch (error) {
    throw new SettingError(`cannot read the ${what}: ${messageOf(error)}`);
  }
}
