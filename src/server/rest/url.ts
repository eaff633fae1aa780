import { invalid, quote } from '../../protocol/errors.js';
import { badEscape } from '../http/errors.js';

/** Percent-decodes once. Bytes that are not UTF-8 are refused, never repaired. */
export function decode(text: string): string {
  if (!text.includes('%')) return text;
  try {
    return decodeURIComponent(text);
  } catch {
    throw badEscape;
  }
}

/** The parameters of a query string, each of which may be given once. */
export function parseQuery(query: string): Map<string, string> {
  const parameters = new Map<string, string>();
  for (const pair of query.replaceAll('+', ' ').split('&')) {
    if (pair === '') continue;
    const equals = pair.indexOf('=');
    const name = decode(equals < 0 ? pair : pair.slice(0, equals));
    if (parameters.has(name)) throw invalid(`the query string gives ${quote(name)} twice`);
    parameters.set(name, equals < 0 ? '' : decode(pair.slice(equals + 1)));
  }
  return parameters;
}
