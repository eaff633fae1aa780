import { useEffect, useRef, useState } from 'preact/hooks';
import { hasCode } from '../client/errors.js';
import type { Client, Command, Json } from '../client/index.js';
import { stringifyJson } from '../protocol/json.js';
import { useSession } from './session.js';

export interface Loaded<Data> {
  /** The last data that came. It stays while newer data is on its way. */
  readonly data?: Data;
  readonly error?: unknown;
}

/** A view with more items than this is never subscribed to. */
export const mostWatchedItems = 1000;
const revisionPollMs = 500;
const leastRestMs = 50;

/**
 * Loads now, and again on `reload`, after the user's edits, and when `inputs` change. Loads never overlap,
 * and each is followed by a rest twice as long as it took, so that a busy structure costs the server little.
 */
export function useLoad<Data>(
  load: () => Promise<Data>,
  inputs: readonly unknown[],
): [Loaded<Data>, () => void] {
  const { db, edits } = useSession();
  const [loaded, setLoaded] = useState<Loaded<Data>>({});
  const reload = useRef(() => {});

  useEffect(() => {
    let state: 'idle' | 'loading' | 'stale' | 'stopped' = 'idle';
    async function run(): Promise<void> {
      state = 'loading';
      const startMs = performance.now();
      const outcome = await load().then(
        (data) => ({ data, error: undefined }),
        (error) => ({ error }),
      );
      if ((state as string) === 'stopped') return;
      setLoaded((before) => ({ ...before, ...outcome }));
      setTimeout(rested, Math.min(Math.max(leastRestMs, 2 * (performance.now() - startMs)), 2000));
    }
    function rested(): void {
      if (state === 'stale') run();
      else if (state === 'loading') state = 'idle';
    }
    reload.current = () => {
      if (state === 'idle') run();
      else if (state === 'loading') state = 'stale';
    };
    run();
    return () => {
      state = 'stopped';
    };
  }, [db, edits, ...inputs]);

  return [loaded, () => reload.current()];
}

/** Calls back every so often while the page is visible. */
export function useInterval(callback: () => void, everyMs: number): void {
  useEffect(() => {
    const timer = setInterval(() => document.hidden || callback(), everyMs);
    return () => clearInterval(timer);
  }, [everyMs]);
}

/**
 * Keeps a window on a structure current. It is loaded again as soon as one of the small views that it
 * names has changed, and otherwise when a poll finds a new revision.
 */
export function useWindow<Data extends { readonly watched: readonly Command[] }>(
  name: string,
  load: () => Promise<Data>,
  inputs: readonly unknown[],
): Loaded<Data> {
  const { db } = useSession();
  const shownRevision = useRef<number | undefined>(undefined);
  const revisionNow = async (): Promise<number | undefined> =>
    (await db.command({ op: 'size', name })).revision;
  const [loaded, reload] = useLoad(async () => {
    // Noted before the data comes, or a poll during a slow load would ask for another, for ever.
    const noting = revisionNow().then((revision) => {
      shownRevision.current = revision;
    });
    try {
      return (await Promise.all([load(), noting]))[0];
    } catch (error) {
      if (hasCode(error, 'timeout', 'overloaded')) shownRevision.current = undefined;
      throw error;
    }
  }, [name, ...inputs]);
  const [, poll] = useLoad(async () => {
    if (shownRevision.current !== (await revisionNow())) reload();
  }, [name]);
  useInterval(poll, revisionPollMs);

  const watched = loaded.data?.watched ?? [];
  useEffect(() => {
    const leaving = new AbortController();
    const changedAt = (revision: number): void => {
      if (revision !== shownRevision.current) reload();
    };
    for (const view of watched) watchWhileSmall(db, name, view, changedAt, leaving.signal);
    return () => leaving.abort();
  }, [db, name, stringifyJson(watched)]);
  return loaded;
}

function watchWhileSmall(
  db: Client,
  name: string,
  view: Command,
  changedAt: (revision: number) => void,
  signal: AbortSignal,
): void {
  const subscription = db.subscribe(
    { name, view },
    (event) => {
      if (event.type === 'end' || event.type === 'progress') return;
      if (event.type === 'snapshot' && (!event.last || event.items.length > mostWatchedItems))
        subscription.close();
      changedAt(event.revision);
    },
    { signal },
  );
  // The poll covers for a subscription that is refused.
  subscription.done.catch(() => {});
}

export interface ItemWindow<Item> {
  readonly items: Item[];
  readonly skipped: number;
  readonly more: boolean;
}

/** Reads part of a view through a query, which leaves no cursor on the server. */
export async function windowOf<Item = Json>(
  db: Client,
  name: string,
  view: Command,
  { skip = 0, limit, filter, sort }: { skip?: number; limit: number; filter?: object; sort?: object },
): Promise<ItemWindow<Item>> {
  const steps = [filter && { filter }, sort && { sort }, { skip }, { limit: limit + 1 }].filter(Boolean);
  const { result } = await db.command<Item[]>({ op: 'query', name, view, steps });
  return { items: result.slice(0, limit), skipped: skip, more: result.length > limit };
}
