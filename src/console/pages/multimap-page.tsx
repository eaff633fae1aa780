import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { hasCode } from '../../client/errors.js';
import type { Client, Command, Description, Json } from '../../client/index.js';
import { compareJson } from '../../protocol/order.js';
import { type ItemWindow, mostWatchedItems, useWindow, windowOf } from '../loading.js';
import { Adder, AdderInput, Finder, keysLike, Pager, Sheet } from '../parts/controls.js';
import { Editable, RemoveButton, Value } from '../parts/value.js';
import { useSession } from '../session.js';
import { countText, jsonOf, shortened, textOf } from '../text.js';
import type { FamilyPage } from './family-page.js';
import { keyedOptions } from './keyed-options.js';

interface KeyLine {
  readonly key: Json;
  readonly count: number;
  readonly values: ItemWindow<Json>;
}

/** Where the user is: among the keys that match a text, or within one key's values. */
type MultimapPlace = {
  readonly find: string;
  readonly skip: number;
  readonly within?: { key: Json; skip: number };
};

const keysOnPage = 25;
const valuesBesideKey = 12;
const valuesOnPage = 100;

export const multimapPage: FamilyPage<'multimap'> = {
  kinds: {
    HashMultimap: 'a set of values for each key',
    ListMultimap: 'a list of values for each key',
    LinkedListMultimap: 'lists, in one order across keys',
  },
  nouns: ['entry', 'entries'],
  icon: 'M2 8h12M2 8c6 0 5-5 12-5M2 8c6 0 5 5 12 5',
  View: MultimapView,
  ...keyedOptions,
};

function MultimapView({ description }: { description: Description }): VNode {
  const { db } = useSession();
  const { name, immutable } = description;
  const [place, setPlace] = useState<MultimapPlace>({ find: '', skip: 0 });
  const loaded = useWindow(name, () => load(db, name, place), [place]);
  const { within } = place;
  const lines = loaded.data?.lines ?? [];
  return (
    <>
      <div class="toolbar">
        <Finder label="Find a key" onFind={(find) => setPlace({ find, skip: 0 })} />
        {within === undefined ? (
          <Pager
            what="keys"
            window={loaded.data?.keys}
            step={keysOnPage}
            onSkip={(skip) => setPlace({ ...place, skip })}
          />
        ) : (
          <>
            <button type="button" onClick={() => setPlace({ ...place, within: undefined })}>
              All keys
            </button>
            <Pager
              what="values"
              window={lines[0]?.values}
              step={valuesOnPage}
              onSkip={(skip) => setPlace({ ...place, within: { ...within, skip } })}
            />
          </>
        )}
        {!immutable && (
          <Adder onAdd={(fields) => db.multimap(name).put(jsonOf(fields.Key), jsonOf(fields.Value))}>
            <AdderInput name="Key" first />
            <AdderInput name="Value" />
            <button type="submit">Put</button>
          </Adder>
        )}
      </div>
      <Sheet loaded={loaded} empty={loaded.data?.lines.length === 0}>
        <table class="entries">
          <thead>
            <tr>
              <th scope="col">Key</th>
              <th scope="col">Values</th>
              <th scope="col">Count</th>
            </tr>
          </thead>
          <tbody>
            {lines.map((line) => (
              <KeyRow
                key={textOf(line.key)}
                description={description}
                line={line}
                onOpen={within ? undefined : () => setPlace({ ...place, within: { key: line.key, skip: 0 } })}
              />
            ))}
          </tbody>
        </table>
      </Sheet>
    </>
  );
}

type KeyRowProps = { description: Description; line: KeyLine; onOpen?(): void };

function KeyRow({ description, line, onOpen }: KeyRowProps): VNode {
  const { db } = useSession();
  const { key, count, values } = line;
  const seen = new Map<string, number>();
  const chips = values.items.map((value, at) => {
    const text = textOf(value);
    seen.set(text, (seen.get(text) ?? 0) + 1);
    const save = (next: Json | undefined): Promise<unknown> =>
      replace(db, description, key, values.skipped + at, value, next);
    return (
      <li key={`${seen.get(text)} ${text}`}>
        <Editable
          value={value}
          place={shortened(textOf(key))}
          onSave={description.immutable ? undefined : save}
        />
        {!description.immutable && <RemoveButton pointerOnly what={text} onRemove={() => save(undefined)} />}
      </li>
    );
  });
  return (
    <tr>
      <th scope="row">
        <Value value={key} />
      </th>
      <td>
        <ul class="chips">
          {chips}
          {onOpen && values.more && (
            <li key="more">
              <button type="button" class="more" onClick={onOpen}>
                {countText(count - values.items.length)} more
              </button>
            </li>
          )}
        </ul>
      </td>
      <td>{countText(count)}</td>
    </tr>
  );
}

async function load(
  db: Client,
  name: string,
  { find, skip, within }: MultimapPlace,
): Promise<{ keys: ItemWindow<Json> | undefined; lines: KeyLine[]; watched: Command[] }> {
  const multimap = db.multimap(name);
  const [size, keys] = await Promise.all([
    multimap.size(),
    within
      ? undefined
      : windowOf(db, name, { op: 'keySet' }, { skip, limit: keysOnPage, filter: keysLike(find) }),
  ]);
  const part = within ? { skip: within.skip, limit: valuesOnPage } : { limit: valuesBesideKey };
  const lineOf = async (key: Json): Promise<KeyLine> => {
    const [count, values] = await Promise.all([
      multimap.count(key),
      windowOf(db, name, { op: 'get', key }, part),
    ]);
    return { key, count, values };
  };
  const lines = await Promise.all((within ? [within.key] : (keys?.items ?? [])).map(lineOf));
  const small = lines.filter(({ count }) => count <= mostWatchedItems);
  const watched =
    size <= mostWatchedItems ? [{ op: 'entries' }] : small.map(({ key }) => ({ op: 'get', key }));
  return { keys, lines, watched };
}

/** Replaces the value that the user saw, or removes it if `next` is undefined. */
async function replace(
  db: Client,
  { name, kind }: Description,
  key: Json,
  index: number,
  seen: Json,
  next: Json | undefined,
): Promise<unknown> {
  const multimap = db.multimap(name);
  if (kind === 'HashMultimap') {
    return db.batch((batch) => {
      multimap.in(batch).remove(key, seen);
      if (next !== undefined) multimap.in(batch).put(key, next);
    });
  }
  // The list may have shifted since it was shown, so the write is tied to a fresh look at that place.
  for (let triesLeft = 10; ; triesLeft--) {
    const { result, revision } = await db.command({ op: 'getAt', name, key, index });
    if (compareJson(result, seen) !== 0) throw new Error('The list has changed meanwhile. Try again.');
    const guard = { ifRevision: revision };
    try {
      return await (next === undefined
        ? multimap.removeAt(key, index, guard)
        : multimap.setAt(key, index, next, guard));
    } catch (error) {
      if (triesLeft === 0 || !hasCode(error, 'revision_mismatch')) throw error;
    }
  }
}
