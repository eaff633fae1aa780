import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Description, Json } from '../../client/index.js';
import { useWindow } from '../loading.js';
import { sharedMembers } from '../members.js';
import { Adder, AdderInput, Finder, Pager, Sheet } from '../parts/controls.js';
import { Field } from '../parts/form.js';
import { MemberCells } from '../parts/member-cells.js';
import { type SortingProps, SortNote, ValueHeadings } from '../parts/sorting.js';
import { Editable, type EditableProps, RemoveButton, Value } from '../parts/value.js';
import { useSession } from '../session.js';
import { countText, jsonOf, shortened, textOf } from '../text.js';
import type { FamilyPage } from './family-page.js';
import { keyedOptions } from './keyed-options.js';
import {
  type KeyLine,
  linesOnPage,
  loadMultimap,
  type MultimapPlace,
  type MultimapWindow,
  replaceValue,
  valuesOnPage,
} from './multimap-window.js';

/** As columns, each value takes a line, so fewer are shown beside their key. */
const objectsBesideKey = 4;

export const multimapPage: FamilyPage<'multimap'> = {
  kinds: {
    HashMultimap: 'a set of values for each key',
    ListMultimap: 'a list of values for each key',
    LinkedListMultimap: 'lists, in one order across keys',
  },
  nouns: ['entry', 'entries'],
  icon: 'M2 8h12M2 8c6 0 5-5 12-5M2 8c6 0 5 5 12 5',
  View: MultimapView,
  queries: {
    'Largest keys': {
      view: { op: 'entries' },
      steps: [
        { group: { by: '/0', collect: 'size' } },
        { sort: { path: '/1', descending: true } },
        { limit: 10 },
      ],
    },
    'Greatest values': {
      view: { op: 'entries' },
      steps: [{ sort: { path: '/1', descending: true } }, { limit: 10 }],
    },
    'Count the keys': { view: { op: 'keySet' }, collect: 'size' },
  },
  ...keyedOptions({
    OptionFields: () => <Field name="maxValues" label="Values kept for each key" placeholder="all" />,
    optionsOf: ({ maxValues }) => (maxValues === '' ? {} : { maxValues: jsonOf(maxValues) }),
    badgesOf: (options) => ('maxValues' in options ? [`last ${options.maxValues} kept`] : []),
  }),
};

function MultimapView({ description }: { description: Description }): VNode {
  const { db } = useSession();
  const { name, immutable } = description;
  const [place, setPlace] = useState<MultimapPlace>({ find: '', skip: 0 });
  const loaded = useWindow(name, () => loadMultimap(db, name, place), [place]);
  const { within, sorting } = place;
  const order: SortingProps = {
    sorting,
    onSort: (next) =>
      setPlace({ ...place, skip: 0, within: within && { ...within, skip: 0 }, sorting: next }),
  };
  const open = (key: Json): void => setPlace({ ...place, within: { key, skip: 0 } });
  return (
    <>
      <div class="toolbar">
        <Finder label="Find a key" onFind={(find) => setPlace({ find, skip: 0, sorting })} />
        <SortNote {...order} />
        {within === undefined ? (
          <Pager
            what={sorting ? 'entries' : 'keys'}
            window={loaded.data?.page}
            step={linesOnPage}
            onSkip={(skip) => setPlace({ ...place, skip })}
          />
        ) : (
          <>
            <button type="button" onClick={() => setPlace({ ...place, within: undefined })}>
              All keys
            </button>
            <Pager
              what="values"
              window={loaded.data?.lines[0]?.values}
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
        {loaded.data && <Entries description={description} shown={loaded.data} onOpen={open} {...order} />}
      </Sheet>
    </>
  );
}

type EntriesProps = SortingProps & {
  description: Description;
  shown: MultimapWindow;
  onOpen(key: Json): void;
};

/** Objects that share members are shown as columns, and other values as chips. */
function Entries({ description, shown: { page, lines, isSorted }, onOpen, ...order }: EntriesProps): VNode {
  const { db } = useSession();
  const members = sharedMembers(lines.flatMap(({ values }) => values.items));
  const Line = members.length === 0 ? ChipLine : ColumnLines;
  const lineIdOf = newIds();
  const render = ({ key, count, values }: KeyLine): VNode => {
    const valueIdOf = newIds();
    const items = page && members.length > 0 ? values.items.slice(0, objectsBesideKey) : values.items;
    const editables = items.map((value, at) => {
      const save = (next: Json | undefined): Promise<unknown> =>
        replaceValue(db, description, key, isSorted ? undefined : values.skipped + at, value, next);
      const place = shortened(textOf(key));
      return { id: valueIdOf(value), value, place, onSave: description.immutable ? undefined : save };
    });
    const more = page && !isSorted && count > items.length && (
      <button type="button" class="more" onClick={() => onOpen(key)}>
        {countText(count - items.length)} more
      </button>
    );
    return (
      <Line key={lineIdOf(key)} name={key} count={count} values={editables} members={members} more={more} />
    );
  };
  return (
    <table class={members.length === 0 ? 'entries' : 'grid'}>
      <thead>
        <tr>
          <th scope="col">Key</th>
          <ValueHeadings members={members} whole="Values" {...order} />
          {members.length === 0 ? <th scope="col">Count</th> : <td class="narrow" />}
        </tr>
      </thead>
      <tbody>{lines.map(render)}</tbody>
    </table>
  );
}

/** Gives each value an id that follows it when others come and go, and tells equal values apart. */
function newIds(): (value: Json) => string {
  const seen = new Map<string, number>();
  return (value) => {
    const text = textOf(value);
    seen.set(text, (seen.get(text) ?? 0) + 1);
    return `${seen.get(text)} ${text}`;
  };
}

interface LineProps {
  name: Json;
  count: number;
  values: readonly (EditableProps & { id: string; value: Json })[];
  members: readonly string[];
  /** The button that opens the key's other values. */
  more: VNode | false | undefined;
}

function ChipLine({ name, count, values, more }: LineProps): VNode {
  return (
    <tr>
      <th scope="row">
        <Value value={name} />
      </th>
      <td>
        <ul class="chips">
          {values.map(({ id, ...value }) => (
            <li key={id}>
              <Editable {...value} />
              <Remover {...value} />
            </li>
          ))}
          {more && <li key="more">{more}</li>}
        </ul>
      </td>
      <td>{countText(count)}</td>
    </tr>
  );
}

function ColumnLines({ name, values, members, more }: LineProps): VNode {
  return (
    <>
      {values.map(({ id, ...value }, at) => (
        <tr key={id}>
          {at === 0 && (
            <th scope="row" rowSpan={values.length}>
              <Value value={name} />
              {more}
            </th>
          )}
          <MemberCells members={members} {...value} />
          <td class="narrow">
            <Remover {...value} />
          </td>
        </tr>
      ))}
    </>
  );
}

function Remover({ value, onSave }: EditableProps & { value: Json }): VNode | undefined {
  return onSave && <RemoveButton pointerOnly what={textOf(value)} onRemove={() => onSave(undefined)} />;
}
