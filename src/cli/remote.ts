import { request as httpRequest, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http';
import { request as httpsRequest } from 'node:https';
import type { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import type { ConnectionOptions } from 'node:tls';
import { type Command, Option } from 'commander';
import { invalid, ManymapError, messageOf, quote } from '../protocol/errors.js';
import type { WireReply } from '../protocol/events.js';
import { isJsonObject, parseJsonBytes } from '../protocol/json.js';
import { readSettingFile } from '../server/read-setting-file.js';
import { serverOfEnvironment } from './environment.js';

export interface Remote {
  /** Without a slash at its end. It has a path when the server is mounted under one. */
  readonly url: string;
  readonly token: string | undefined;
  /** Set when the server is known by its certificate. */
  readonly tls?: ConnectionOptions;
}

/** Gives a command the options that say which server it talks to. */
export function addRemoteOptions(command: Command): Command {
  const options = [
    new Option('--url <url>', 'The server; by default, the one that "manymap serve" would start here').env(
      'MANYMAP_URL',
    ),
    new Option('--token <token>', 'The access token').env('MANYMAP_TOKEN'),
    new Option('--token-file <path>', 'A file that holds the token').env('MANYMAP_TOKEN_FILE'),
  ];
  for (const option of options) command.addOption(option.helpGroup('Connection:'));
  return command;
}

/** A flag outranks the environment, and a token outranks a token file. */
export function remoteOf(command: Command): Remote {
  const { url, token, tokenFile } = command.opts<Partial<Record<'url' | 'token' | 'tokenFile', string>>>();
  const isFlag = (name: string): boolean => command.getOptionValueSource(name) === 'cli';
  const fromFile = tokenFile && (!token || (isFlag('tokenFile') && !isFlag('token')));
  const secret = fromFile ? readSettingFile('token file', tokenFile).trim() : token || undefined;
  if (secret !== undefined && !/^[ -~]+$/.test(secret)) throw invalid('the token must be one line of ASCII');
  const server = url || isFlag('url') ? { url: checkedUrl(url ?? '') } : serverOfEnvironment();
  return { ...server, token: secret };
}

function checkedUrl(url: string): string {
  const address = url.includes('://') ? url : `http://${url}`;
  const parsed = URL.canParse(address) ? new URL(address) : undefined;
  if (parsed === undefined || !/^https?:$/.test(parsed.protocol) || parsed.username || parsed.password) {
    throw invalid('--url must be like http://127.0.0.1:7420, with no user or password');
  }
  return parsed.origin + parsed.pathname.replace(/\/+$/, '');
}

export interface ServerCall {
  readonly method: 'GET' | 'POST';
  /** With its query string. */
  readonly path: string;
  readonly headers?: OutgoingHttpHeaders;
  readonly body?: string | Readable;
  /** Cuts the request off, also while its response is being read. */
  readonly signal?: AbortSignal;
}

/**
 * Makes one request and resolves to its successful response, unread. A refusal is thrown as the server's
 * `ManymapError`, also when it comes while the body is still being sent. It uses node:http, because
 * `fetch` gives up on a reply that takes five minutes.
 */
export async function callServer({ url, token, tls }: Remote, call: ServerCall): Promise<IncomingMessage> {
  const { method, path, body, signal } = call;
  const headers = { ...call.headers, ...(token !== undefined && { authorization: `Bearer ${token}` }) };
  const request = (url.startsWith('https:') ? httpsRequest : httpRequest)(url + path, {
    method,
    headers,
    signal,
    ...tls,
  });
  try {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      request.on('response', resolve).on('error', (error) => reject(unreachable(url, error)));
      if (typeof body === 'object') body.on('error', reject).pipe(request);
      else request.end(body);
    });
    if ((response.statusCode ?? 0) < 300) return response;
    const { error } = await readReply(response);
    throw error === undefined
      ? notManymap(response)
      : new ManymapError(error.code, error.message, error.index);
  } catch (error) {
    request.destroy();
    if (typeof body === 'object') body.destroy();
    throw error;
  }
}

export async function readReply(response: IncomingMessage): Promise<WireReply> {
  const body = await buffer(response).catch((error) => {
    throw new ManymapError('unavailable', `the reply was cut short (${messageOf(error)})`);
  });
  let reply: unknown;
  try {
    reply = parseJsonBytes(body);
  } catch {
    throw notManymap(response);
  }
  if (isJsonObject(reply) && ('result' in reply || isJsonObject(reply.error))) return reply as WireReply;
  throw notManymap(response);
}

function notManymap({ statusCode, headers }: IncomingMessage): ManymapError {
  const type = quote(headers['content-type'] ?? 'no content type');
  return new ManymapError(
    'unavailable',
    `the answer (status ${statusCode}, ${type}) is not Manymap's; check --url`,
  );
}

function unreachable(url: string, error: NodeJS.ErrnoException): ManymapError {
  const cause = error.message || error.code;
  return new ManymapError('unavailable', `no answer from ${url} (${cause}); start the server, or give --url`);
}
