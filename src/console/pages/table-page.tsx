import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Client, Command, Description, Json, Table } from '../../client/index.js';
import { type ItemWindow, mostWatchedItems, useWindow, windowOf } from '../loading.js';
import { Adder, AdderInput, Finder, keysLike, Pager, Sheet } from '../parts/controls.js';
import { Editable, Value } from '../parts/value.js';
import { useSession } from '../session.js';
import { jsonOf, shortened, textOf } from '../text.js';
import type { FamilyPage } from './family-page.js';
import { keyedOptions } from './keyed-options.js';

interface TablePlace {
  readonly find: string;
  readonly rowSkip: number;
  readonly columnSkip: number;
  readonly transposed: boolean;
}

interface Grid {
  /** The handle that the grid was read through, and so the one to edit it through. */
  readonly table: Table;
  readonly rows: ItemWindow<Json>;
  readonly columns: ItemWindow<Json>;
  readonly cells: (Json | null)[][];
  readonly watched: Command[];
}

const rowsOnPage = 25;
const columnsOnPage = 10;
const moves: Readonly<Record<string, readonly [down: number, right: number]>> = {
  ArrowUp: [-1, 0],
  ArrowDown: [1, 0],
  ArrowLeft: [0, -1],
  ArrowRight: [0, 1],
};

export const tablePage: FamilyPage<'table'> = {
  kinds: { Table: 'a value for each row and column', TreeTable: 'a table with sorted rows and columns' },
  nouns: ['cell', 'cells'],
  icon: 'M2 3h12v10H2zM2 6.5h12M6.5 3v10',
  View: TableView,
  ...keyedOptions,
};

function TableView({ description: { name, immutable } }: { description: Description }): VNode {
  const { db } = useSession();
  const [place, setPlace] = useState<TablePlace>({ find: '', rowSkip: 0, columnSkip: 0, transposed: false });
  const loaded = useWindow(name, () => load(db, name, place), [place]);
  const grid = loaded.data;
  const restart = (change: Partial<TablePlace>): void =>
    setPlace((before) => ({ ...before, rowSkip: 0, columnSkip: 0, ...change }));
  const put = (fields: Record<string, string>): Promise<unknown> =>
    tableOf(db, name, place).put(jsonOf(fields.Row), jsonOf(fields.Column), jsonOf(fields.Value));
  return (
    <>
      <div class="toolbar">
        <Finder label="Find a row" onFind={(find) => restart({ find })} />
        <button
          type="button"
          aria-pressed={place.transposed}
          onClick={() => restart({ transposed: !place.transposed })}
        >
          Transpose
        </button>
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
        {grid && <Cells grid={grid} immutable={immutable} />}
      </Sheet>
    </>
  );
}

function Cells({
  grid: { table, rows, columns, cells },
  immutable,
}: {
  grid: Grid;
  immutable: boolean;
}): VNode {
  const cellAt = (row: Json, column: Json, value: Json): VNode => {
    const save = (next: Json | undefined): Promise<unknown> =>
      next === undefined ? table.remove(row, column) : table.put(row, column, next);
    const place = `${shortened(textOf(row))}, ${shortened(textOf(column))}`;
    return (
      <td key={textOf(column)}>
        <Editable value={value ?? undefined} place={place} onSave={immutable ? undefined : save} />
      </td>
    );
  };
  return (
    <table class="grid" onKeyDown={moveFocus}>
      <thead>
        <tr>
          <td />
          {columns.items.map((column) => (
            <th scope="col" key={textOf(column)}>
              <Value value={column} />
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.items.map((row, down) => (
          <tr key={textOf(row)}>
            <th scope="row">
              <Value value={row} />
            </th>
            {columns.items.map((column, right) => cellAt(row, column, cells[down][right]))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

function moveFocus(event: KeyboardEvent): void {
  const cell = event.target instanceof HTMLButtonElement ? event.target.closest('td') : null;
  if (cell === null || !Object.hasOwn(moves, event.key)) return;
  event.preventDefault();
  const [down, right] = moves[event.key];
  const row = (event.currentTarget as HTMLTableElement).rows[
    (cell.parentElement as HTMLTableRowElement).rowIndex + down
  ];
  row?.cells[cell.cellIndex + right]?.querySelector('button')?.focus();
}

function tableOf(db: Client, name: string, { transposed }: TablePlace): Table {
  return transposed ? db.table(name).transposed() : db.table(name);
}

async function load(db: Client, name: string, place: TablePlace): Promise<Grid> {
  const { find, rowSkip, columnSkip, transposed } = place;
  const table = tableOf(db, name, place);
  const [size, rows, firstColumns] = await Promise.all([
    table.size(),
    windowOf(
      db,
      name,
      { op: 'rowKeySet', transposed },
      { skip: rowSkip, limit: rowsOnPage, filter: keysLike(find) },
    ),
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

/** The columns that the visible rows use, since most others of a wide, sparse table would be empty here. */
function columnsIn(starts: readonly ItemWindow<[Json, Json]>[], skip: number): ItemWindow<Json> {
  const used = new Map(
    starts.flatMap(({ items }) => items.map(([column]) => [textOf(column), column] as const)),
  );
  const more = used.size > skip + columnsOnPage || starts.some((start) => start.more);
  return { items: [...used.values()].slice(skip, skip + columnsOnPage), skipped: skip, more };
}
