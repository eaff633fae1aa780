import { invalid } from '../protocol/errors.js';
import { longestTimerMs } from '../protocol/limits.js';
import { type TokenFunction, TokenSource } from './transport/token-source.js';

export interface ClientOptions {
  /** A token, or a function that gives one. The function is called again before a JWT expires. */
  readonly token?: string | TokenFunction;
  /** How calls travel; `"websocket"` by default. Live views always use a WebSocket. */
  readonly transport?: 'websocket' | 'http';
  /** How long a call may take, retries included; 30,000 by default. */
  readonly timeoutMs?: number;
  /** A silent server is pinged after this long, and left after as long again; 5,000 by default. */
  readonly heartbeatMs?: number;
  /** With `false`, calls and views fail at once when no server can be reached or it is unavailable. */
  readonly retry?: boolean;
  /** With `false`, calls to a cluster all go over one connection, and not straight to the nodes that own their data. */
  readonly direct?: boolean;
}

export interface ClientSettings extends Required<Omit<ClientOptions, 'token'>> {
  /** Each is http or https and ends with a slash. */
  readonly urls: readonly URL[];
  readonly tokens: TokenSource;
}

export function settingsOf(given: string | readonly string[], options: ClientOptions): ClientSettings {
  const {
    transport = 'websocket',
    timeoutMs = 30_000,
    heartbeatMs = 5000,
    retry = true,
    direct = true,
  } = options;
  const urls = [given].flat().map(baseOf);
  if (urls.length === 0) throw invalid('connect needs at least one URL');
  if (transport !== 'websocket' && transport !== 'http')
    throw invalid('transport must be "websocket" or "http"');
  const tokens = new TokenSource(options.token || undefined);
  if (!(heartbeatMs > 0 && heartbeatMs <= longestTimerMs)) {
    throw invalid(`heartbeatMs must be a number from 1 to ${longestTimerMs}`);
  }
  return { urls, tokens, transport, timeoutMs: checkedTimeout(timeoutMs), heartbeatMs, retry, direct };
}

export function checkedTimeout(timeoutMs: number): number {
  if (typeof timeoutMs === 'number' && timeoutMs >= 0) return timeoutMs;
  throw invalid('timeoutMs must be a number of milliseconds, or Infinity');
}

/** The messages leave the URL out, since a wrong one may hold a password. */
function baseOf(given: string): URL {
  const text = String(given).replace(/^ws/i, 'http');
  if (!/^https?:\/\//i.test(text) || !URL.canParse(text)) {
    throw invalid('a server URL looks like http://127.0.0.1:7420, and starts with http, https, ws or wss');
  }
  const url = new URL(text);
  if (url.username || url.password) throw invalid('a server URL holds no password; use the token option');
  url.pathname = url.pathname.replace(/(?:\/v1\/ws)?\/?$/, '/');
  return url;
}
