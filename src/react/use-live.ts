import { useCallback, useSyncExternalStore } from 'react';
import type { WatchOptions } from '../client/live/live-view.js';
import type { Watchable } from '../client/live/watchable.js';
import type { Query } from '../client/query.js';
import { ValueQuery } from '../client/value-query.js';
import { prepareCommand } from '../client/wire/prepare-command.js';
import { messageOf } from '../protocol/errors.js';
import { isJsonObject, type Json, stringifyJson } from '../protocol/json.js';
import { sortedNames } from '../protocol/order.js';
import {
  ComponentView,
  type ItemsResult,
  idle,
  type LiveResult,
  loading,
  type ValueResult,
  type Watched,
} from './shared-view.js';

export interface LiveOptions {
  /** Shows a structure that does not exist as empty, and follows it as it is created and dropped. */
  readonly allowAbsent?: boolean;
}

type AnyQuery = Pick<Query<unknown>, 'identity'> & { watch(options: WatchOptions): Watched };
type NoQuery = null | undefined | false;

/** The views that mounted components show, by connection and then by `keyOf`. Rendering alone adds none. */
const openViews = new WeakMap<object, Map<string, ComponentView>>();

/**
 * Keeps a component current with a query. Build the query while rendering: it is compared by what it asks,
 * and equal queries share one subscription. Pass `null`, `undefined` or `false` to watch nothing for now.
 */
export function useLive<Item, Order>(
  query: (Query<Item, Order> & Watchable<Order>) | NoQuery,
  options?: LiveOptions,
): ItemsResult<Item>;
/** The same for a query with one answer, such as a count, a sum, a rank or a cell. */
export function useLive<Value, Order>(
  query: (ValueQuery<Value, Order> & Watchable<Order>) | NoQuery,
  options?: LiveOptions,
): ValueResult<Value>;
export function useLive(query: AnyQuery | NoQuery, { allowAbsent }: LiveOptions = {}): LiveResult {
  const { connection, request } = query ? query.identity : { connection: undefined, request: undefined };
  const key = keyOf({ ...request, allowAbsent: allowAbsent === true });
  // The key and the connection stand for the query, which is a new object at each render.
  const subscribe = useCallback(
    (listener: () => void) => (query ? viewOf(query, key, allowAbsent).subscribe(listener) : () => {}),
    [connection, key],
  );
  const initial = connection === undefined ? idle : loading;
  const current = (): LiveResult => (connection && openViews.get(connection)?.get(key)?.current()) ?? initial;
  return useSyncExternalStore(subscribe, current, () => initial);
}

function viewOf(query: AnyQuery, key: string, allowAbsent?: boolean): ComponentView {
  const { connection } = query.identity;
  const views = openViews.get(connection) ?? new Map<string, ComponentView>();
  openViews.set(connection, views);
  // A page that was opened during an outage should fill in when the server is back, however late that is.
  const options = { allowAbsent, timeoutMs: Number.POSITIVE_INFINITY };
  const view: ComponentView =
    views.get(key) ??
    new ComponentView(
      () => query.watch(options),
      query instanceof ValueQuery ? 'value' : 'items',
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
