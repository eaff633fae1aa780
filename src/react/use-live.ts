import { useCallback, useSyncExternalStore } from 'react';
import type { Query } from '../client/index.js';
import { prepareCommand } from '../client/wire/prepare-command.js';
import { messageOf } from '../protocol/errors.js';
import { isJsonObject, type Json, stringifyJson } from '../protocol/json.js';
import { sortedNames } from '../protocol/order.js';
import { idle, type LiveResult, loading, SharedView } from './shared-view.js';

export interface LiveOptions {
  /** Shows a structure that does not exist as empty, and follows it as it is created and dropped. */
  readonly allowAbsent?: boolean;
}

type Watchable<Item> = Pick<Query<Item>, 'watch' | 'identity'>;

/** The views that mounted components show, by connection and then by `keyOf`. Rendering alone adds none. */
const openViews = new WeakMap<object, Map<string, SharedView<unknown>>>();

/**
 * Keeps a component current with a query. Build the query while rendering: it is compared by what it asks,
 * and equal queries share one subscription. Pass `null`, `undefined` or `false` to watch nothing for now.
 */
export function useLive<Item>(
  query: Watchable<Item> | null | undefined | false,
  { allowAbsent }: LiveOptions = {},
): LiveResult<Item> {
  const { connection, request } = query ? query.identity : { connection: undefined, request: undefined };
  const key = keyOf({ ...request, allowAbsent: allowAbsent === true });
  // The key and the connection stand for the query, which is a new object at each render.
  const subscribe = useCallback(
    (listener: () => void) => (query ? viewOf(query, key, allowAbsent).subscribe(listener) : () => {}),
    [connection, key],
  );
  const initial = connection === undefined ? idle : loading;
  const current = (): LiveResult<unknown> =>
    (connection && openViews.get(connection)?.get(key)?.current()) ?? initial;
  return useSyncExternalStore(subscribe, current, () => initial) as LiveResult<Item>;
}

function viewOf(query: Watchable<unknown>, key: string, allowAbsent?: boolean): SharedView<unknown> {
  const { connection } = query.identity;
  const views = openViews.get(connection) ?? new Map<string, SharedView<unknown>>();
  openViews.set(connection, views);
  // A page that was opened during an outage should fill in when the server is back, however late that is.
  const options = { allowAbsent, timeoutMs: Number.POSITIVE_INFINITY };
  const view: SharedView<unknown> =
    views.get(key) ??
    new SharedView(
      () => query.watch(options),
      () => views.get(key) === view && views.delete(key),
    );
  views.set(key, view);
  return view;
}

/** The same text for requests that would be sent as equal JSON, whatever the order of their members. */
function keyOf(request: object): string {
  const command = { op: 'subscribe', ...request };
  try {
    prepareCommand(command);
  } catch (error) {
    // The view will fail with this same error, which is how the component learns of it.
    return messageOf(error);
  }
  return sortedText(command);
}

function sortedText(value: Json): string {
  if (Array.isArray(value)) return `[${value.map(sortedText)}]`;
  if (!isJsonObject(value)) return stringifyJson(value);
  const names = sortedNames(value).filter((name) => value[name] !== undefined);
  return `{${names.map((name) => `${JSON.stringify(name)}:${sortedText(value[name])}`)}}`;
}
