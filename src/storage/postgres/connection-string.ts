import { invalid, type ManymapError } from '../../protocol/errors.js';

/** The parameters of a connection, by libpq's names. An empty value counts as absent. */
export type Parameters = ReadonlyMap<string, string>;

const scheme = /^postgres(?:ql)?:\/\//;
const urlParts = /^(?:([^@/:?]*)(?::([^/]*))?@)?([^/?]*)(?:\/([^?]*))?(?:\?(.*))?$/s;
const hostAndPort = /^(?:\[([^\]]+)\]|([^:[]*))(?::(.*))?$/s;

/** Reads either form that libpq takes: a URL, or `keyword=value` pairs. */
export function parseConnectionString(text: string): Parameters {
  const pairs = scheme.test(text) ? pairsOfUrl(text.replace(scheme, '')) : pairsOfKeywords(text);
  return new Map(pairs.filter(([, value]) => value !== ''));
}

/** It never repeats the string, which may hold a password. */
export function malformed(): ManymapError {
  return invalid(
    '--store must be a URL like postgres://user:password@host:5432/database, with any of # / ? % in the password percent-encoded, or pairs like "host=db.internal dbname=manymap"',
  );
}

function pairsOfUrl(text: string): [string, string][] {
  const [, user = '', password = '', hosts, database = '', query = ''] = urlParts.exec(text) ?? [];
  const places = hosts?.split(',').map((place) => hostAndPort.exec(place));
  if (places === undefined || places.includes(null)) throw malformed();
  const pairs = [
    ['user', user],
    ['password', password],
    ['host', places.map((place) => place?.[1] ?? place?.[2]).join()],
    ['port', places.map((place) => place?.[3]).join()],
    ['dbname', database],
    ...query.split('&').map((pair) => pair.split(/=(.*)/s)),
  ];
  return pairs.map(([name, value = '']) => {
    if (name === 'ssl') return ['sslmode', ['false', '0'].includes(value) ? 'disable' : 'require'];
    // Libraries that build URLs write a space as a plus, and no option has a use for a real one.
    return [decoded(name), decoded(name === 'options' ? value.replaceAll('+', ' ') : value)];
  });
}

/** A percent sign that starts no escape stands for itself. */
function decoded(text: string): string {
  return text.replace(/(?:%[\da-f]{2})+/gi, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString());
}

function pairsOfKeywords(text: string): [string, string][] {
  const pair = /\s*([a-z_]+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|(?!')((?:[^\s\\]|\\.)*))\s*/sy;
  const pairs: [string, string][] = [];
  do {
    const [, name, quoted, bare] = pair.exec(text) ?? [];
    if (name === undefined) throw malformed();
    pairs.push([name, (quoted ?? bare).replace(/\\(.)/gs, '$1')]);
  } while (pair.lastIndex < text.length);
  return pairs;
}
