import { Fragment, type VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Client, Command, Description, Json, Table } from '../../client/index.js';
import { isJsonObject } from '../../protocol/json.js';
import { type ItemWindow, mostWatchedItems, useWindow, windowOf } from '../loading.js';
import { sharedMembers } from '../members.js';
import { Adder, AdderInput, Finder, keysLike, Pager, Sheet } from '../parts/controls.js';
import { Check } from '../parts/form.js';
import { moveFocus } from '../parts/grid-keys.js';
import { MemberCells } from '../parts/member-cells.js';
import { SortHeading, type Sorting, type SortingProps, SortNote, sortStepOf } from '../parts/sorting.js';
import { Value } from '../parts/value.js';
import { useSession } from '../session.js';
import { jsonOf, shortened, textOf } from '../text.js';
import type { FamilyPage } from './family-page.js';
import { keyedOptions } from './keyed-options.js';

interface TablePlace {
  readonly find: string;
  readonly rowSkip: number;
  readonly columnSkip: number;
  readonly transposed: boolean;
  readonly sorting?: Sorting;
}

interface ShownCells {
  /** The handle that the grid was read through, and so the one to edit it through. */
  readonly table: Table;
  readonly rows: ItemWindow<Json>;
  readonly columns: ItemWindow<Json>;
  readonly cells: (Json | null)[][];
  readonly watched: Command[];
}

const rowsOnPage = 25;
const columnsOnPage = 10;
const membersInColumn = 6;

export const tablePage: FamilyPage<'table'> = {
  kinds: { Table: 'a value for each row and column', TreeTable: 'a table with sorted rows and columns' },
  nouns: ['cell', 'cells'],
  icon: 'M2 3h12v10H2zM2 6.5h12M6.5 3v10',
  View: TableView,
  queries: {
    'Top ten': {
      view: { op: 'cellSet' },
      steps: [{ sort: { path: '/2', descending: true } }, { limit: 10 }],
    },
    'Totals by row': {
      view: { op: 'cellSet' },
      steps: [
        { group: { by: '/0', collect: { sum: '/2' } } },
        { sort: { path: '/1', descending: true } },
        { limit: 10 },
      ],
    },
    'Grand total': { view: { op: 'cellSet' }, collect: { sum: '/2' } },
  },
  ...keyedOptions({
    OptionFields: () => (
      <Check name="rankValues" label="Rank the values of each column, for quick top lists" />
    ),
    optionsOf: (fields) => ('rankValues' in fields ? { rankValues: true } : {}),
    badgesOf: (options) => ('rankValues' in options && options.rankValues ? ['values ranked'] : []),
  }),
};

function TableView({ description: { name, immutable } }: { description: Description }): VNode {
  const { db } = useSession();
  const [place, setPlace] = useState<TablePlace>({ find: '', rowSkip: 0, columnSkip: 0, transposed: false });
  const loaded = useWindow(name, () => load(db, name, place), [place]);
  const grid = loaded.data;
  const restart = (change: Partial<TablePlace>): void =>
    setPlace((before) => ({ ...before, rowSkip: 0, columnSkip: 0, ...change }));
  const order: SortingProps = {
    sorting: place.sorting,
    onSort: (sorting) => setPlace({ ...place, rowSkip: 0, sorting }),
  };
  const put = (fields: Record<string, string>): Promise<unknown> =>
    tableOf(db, name, place).put(jsonOf(fields.Row), jsonOf(fields.Column), jsonOf(fields.Value));
  return (
    <>
      <div class="toolbar">
        <Finder label="Find a row" onFind={(find) => restart({ find })} />
        <button
          type="button"
          aria-pressed={place.transposed}
          onClick={() => restart({ transposed: !place.transposed, sorting: undefined })}
        >
          Transpose
        </button>
        <SortNote {...order} />
        <Pager
          what="rows"
          window={grid?.rows}
          step={rowsOnPage}
          onSkip={(rowSkip) => setPlace({ ...place, rowSkip })}
        />
        <Pager
          what="columns"
          window={grid?.columns}
          step={columnsOnPage}
          onSkip={(columnSkip) => setPlace({ ...place, columnSkip })}
        />
        {!immutable && (
          <Adder onAdd={put}>
            <AdderInput name="Row" first />
            <AdderInput name="Column" />
            <AdderInput name="Value" />
            <button type="submit">Put</button>
          </Adder>
        )}
      </div>
      <Sheet loaded={loaded} empty={grid?.rows.items.length === 0}>
        {grid && <Cells grid={grid} immutable={immutable} {...order} />}
      </Sheet>
    </>
  );
}

type CellsProps = SortingProps & { grid: ShownCells; immutable: boolean };

function Cells({ grid: { table, rows, columns, cells }, immutable, ...order }: CellsProps): VNode {
  const members = columns.items.map((_, right) =>
    sharedMembers(
      cells.map((row) => row[right]).filter((value) => value !== null),
      membersInColumn,
    ),
  );
  const cellsAt = (row: Json, down: number, column: Json, right: number): VNode => {
    const seen = cells[down][right];
    // An edit of one member writes the whole object, and must not undo a change to another.
    const guard = isJsonObject(seen) ? { expect: { eq: seen } } : {};
    const save = (next: Json | undefined): Promise<unknown> =>
      next === undefined
        ? table.remove(row, column)
        : table.put(row, column, next, { ...guard, keepTtl: true });
    return (
      <MemberCells
        key={textOf(column)}
        members={members[right]}
        value={seen ?? undefined}
        place={`${shortened(textOf(row))}, ${shortened(textOf(column))}`}
        onSave={immutable ? undefined : save}
      />
    );
  };
  return (
    <table class="grid" onKeyDown={moveFocus}>
      <Headings columns={columns.items} members={members} {...order} />
      <tbody>
        {rows.items.map((row, down) => (
          <tr key={textOf(row)}>
            <th scope="row">
              <Value value={row} />
            </th>
            {columns.items.map((column, right) => cellsAt(row, down, column, right))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

type HeadingsProps = SortingProps & { columns: readonly Json[]; members: readonly string[][] };

/** A column of objects has the names of their members in a second line. The arrow keys reach them all. */
function Headings({ columns, members, ...order }: HeadingsProps): VNode {
  const lines = members.some((names) => names.length > 0) ? 2 : 1;
  const memberHeadings = (column: Json, names: readonly string[]): VNode => (
    <Fragment key={textOf(column)}>
      {names.map((member) => (
        <SortHeading key={member} by={{ column, member }} tabIndex={-1} {...order}>
          <Value value={member} />
        </SortHeading>
      ))}
      {names.length > 0 && <td class="narrow" />}
    </Fragment>
  );
  return (
    <thead>
      <tr>
        <td rowSpan={lines} />
        {columns.map((column, right) =>
          members[right].length === 0 ? (
            <SortHeading key={textOf(column)} by={{ column }} tabIndex={-1} rowSpan={lines} {...order}>
              <Value value={column} />
            </SortHeading>
          ) : (
            <th scope="colgroup" key={textOf(column)} colSpan={members[right].length + 1}>
              <Value value={column} />
            </th>
          ),
        )}
      </tr>
      {lines > 1 && <tr>{columns.map((column, right) => memberHeadings(column, members[right]))}</tr>}
    </thead>
  );
}

function tableOf(db: Client, name: string, { transposed }: TablePlace): Table {
  return transposed ? db.table(name).transposed() : db.table(name);
}

async function load(db: Client, name: string, place: TablePlace): Promise<ShownCells> {
  const { columnSkip, transposed } = place;
  const table = tableOf(db, name, place);
  const [size, rows, firstColumns] = await Promise.all([
    table.size(),
    rowsOf(db, name, place),
    windowOf(db, name, { op: 'columnKeySet', transposed }, { limit: columnsOnPage }),
  ]);
  const rowViews = rows.items.map((row) => ({ op: 'row', row, transposed }));
  const limit = columnSkip + columnsOnPage;
  const starts = await Promise.all(rowViews.map((view) => windowOf<[Json, Json]>(db, name, view, { limit })));
  const columns = firstColumns.more ? columnsIn(starts, columnSkip) : firstColumns;
  const cellsOf = (row: Json, down: number): Promise<Json[]> => {
    const known = new Map(starts[down].items.map(([column, value]) => [textOf(column), value]));
    return Promise.all(
      columns.items.map(
        (column) => known.get(textOf(column)) ?? (starts[down].more ? table.get(row, column) : null),
      ),
    );
  };
  const cells = await Promise.all(rows.items.map(cellsOf));
  const watched =
    size <= mostWatchedItems ? [{ op: 'cellSet' }] : rowViews.filter((_, down) => !starts[down].more);
  return { table, rows, columns, cells, watched };
}

/** Under a sorting, these are the rows that have a cell in its column. */
async function rowsOf(db: Client, name: string, place: TablePlace): Promise<ItemWindow<Json>> {
  const { find, rowSkip, transposed, sorting } = place;
  const page = { skip: rowSkip, limit: rowsOnPage };
  if (sorting === undefined) {
    return windowOf(db, name, { op: 'rowKeySet', transposed }, { ...page, filter: keysLike(find) });
  }
  const { column, member, descending } = sorting;
  // A read by value can use a table's index of ranks, which a sort step cannot.
  const view = {
    op: 'column',
    column,
    transposed,
    ...(member === undefined && { byValue: true, descending }),
  };
  const sort = member === undefined ? undefined : sortStepOf(sorting, '/1');
  const cells = await windowOf<[Json, Json]>(db, name, view, { ...page, filter: keysLike(find, '/0'), sort });
  return { ...cells, items: cells.items.map(([row]) => row) };
}

/** The columns that the visible rows use, since most others of a wide, sparse table would be empty here. */
function columnsIn(starts: readonly ItemWindow<[Json, Json]>[], skip: number): ItemWindow<Json> {
  const used = new Map(
    starts.flatMap(({ items }) => items.map(([column]) => [textOf(column), column] as const)),
  );
  const more = used.size > skip + columnsOnPage || starts.some((start) => start.more);
  return { items: [...used.values()].slice(skip, skip + columnsOnPage), skipped: skip, more };
}
