import { invalid, quote } from '../../protocol/errors.js';
import { blockOf, endpointOf, rangedItem, rangeOf } from '../ranges.js';
import { choicesOf, type FileReading, type ItemChunk } from '../reading.js';
import { convertersFor } from './cell-types.js';
import { unguardFormula } from './formulas.js';
import { listCells } from './header.js';
import { type Layout, placesOf } from './layout.js';
import { type CellText, type Row, usedWidth } from './row-splitter.js';

/** Adds a row's items to `out`. Its faults do not name the line. */
export type RowReader = (row: Row, out: ItemChunk['items']) => void;

export function rowReaderFor(layout: Layout, header: Row | undefined, reading: FileReading): RowReader {
  const read = readerOf(layout, header, reading);
  const places = placesOf(layout);
  const least = Math.max(...places) + 1;
  const { fields, ranged } = reading;
  let notedEmpty = false;
  return (row, out) => {
    const { length } = row.cells;
    if (length < least) {
      throw invalid(
        `expected ${least} cells but found ${length}: ${listCells(row)}; ` +
          'mend the line, or give skip= if it is a title or delimiter= if it is split wrongly',
      );
    }
    if (length > layout.width && usedWidth(row) > layout.width) {
      const choice =
        header === undefined ? `choose columns with ${choicesOf(fields)}` : 'give skip= to pass a title';
      throw invalid(
        `expected ${layout.width} cells but found ${usedWidth(row)}: ${listCells(row)}; ` +
          `put quotes around a cell that holds the delimiter, or ${choice}`,
      );
    }
    read(row, out);
    const empty = notedEmpty ? -1 : places.findIndex((place) => row.cells[place] === null);
    if (empty < 0) return;
    notedEmpty = true;
    const meaning = ranged && empty < 2 ? 'unbounded' : 'an empty string';
    reading.detected.notes.push(
      `empty cells were read as ${meaning}, first for ${fields[empty]} on line ${row.line}`,
    );
  };
}

function textIn(cell: CellText): string {
  return cell === null ? '' : unguardFormula(cell);
}

function readerOf(layout: Layout, header: Row | undefined, reading: FileReading): RowReader {
  if (layout.type === 'wide') return wideReader(layout.header, layout.rowPlace, reading);
  if (layout.type === 'blocks') return ({ cells }, out) => out.push(blockOf(textIn(cells[layout.place])));
  const { places, bounds } = layout;
  const { fields, ranged } = reading;
  const names = places.map((place, at) => header?.cells[place] ?? fields[at]);
  const converterOf = convertersFor(reading, [...fields, ...names]);
  const converters = fields.map((field, at) => converterOf(field, names[at]));
  if (!ranged)
    return ({ cells }, out) => out.push(places.map((place, at) => converters[at](textIn(cells[place]))));
  return ({ cells }, out) => {
    const [from, to, ...rest] = places.map((place, at) =>
      at < 2
        ? endpointOf(cells[place] && textIn(cells[place]), reading)
        : converters[at](textIn(cells[place])),
    );
    const written = bounds === undefined ? null : cells[bounds];
    if (from === null && to === null && !written) throw invalid('both ends of the range are empty');
    out.push(rangedItem(rangeOf(from, to, written || reading.options.bounds), rest));
  };
}

function wideReader(header: Row, rowPlace: number, reading: FileReading): RowReader {
  const names = header.cells.map(textIn);
  const seen = new Set<string>();
  for (const [place, name] of names.entries()) {
    if (place === rowPlace || header.cells[place] === null) continue;
    if (seen.has(name)) throw invalid(`two columns are named ${quote(name)}; rename one`);
    seen.add(name);
  }
  const converterOf = convertersFor(reading, [...reading.fields, ...names]);
  const toRow = converterOf('row', names[rowPlace] ?? 'row');
  const toColumn = converterOf('column');
  const columns = names.map((name, place) =>
    place === rowPlace || header.cells[place] === null
      ? undefined
      : { key: toColumn(name), toValue: converterOf(name, 'value') },
  );
  return ({ cells }, out) => {
    if (cells[rowPlace] === null)
      throw invalid('the row has no key; fill it in, or give skip= to pass a title');
    const row = toRow(textIn(cells[rowPlace]));
    for (let place = 0; place < cells.length && place < columns.length; place++) {
      if (cells[place] === null || place === rowPlace) continue;
      const column = columns[place];
      if (column === undefined) {
        throw invalid(
          `column ${place + 1} has no name on line ${header.line}; name it, or give skip= to pass a title`,
        );
      }
      out.push([row, column.key, column.toValue(textIn(cells[place]))]);
    }
  };
}
