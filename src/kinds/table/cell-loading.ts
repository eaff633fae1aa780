import type { Keys } from '../../collections/keyed/keys.js';
import type { Axis } from '../../collections/view.js';
import { type Handle, nil } from '../../core/arena.js';
import { FieldReader } from '../../core/packing/field-reader.js';
import { Packer } from '../../core/packing/packer.js';
import { mostItems } from '../../core/runs/runs.js';
import { type Bytes, compareBytes, FormatError } from '../../protocol/bytes.js';
import { readCrossing, readCrossings } from './cell-packing.js';
import type { Grid } from './grid.js';

type PutCell = (row: Handle, column: Handle, packedValue: Bytes) => void;

/** A key that crosses the lines of a body. */
interface Crossing {
  readonly key: Handle;
  /** The first and the last cell that wait to join it, or -1. */
  first: number;
  last: number;
  /** The line that used it last, and a crossing that is known to sort below it. */
  usedBy: Handle;
  below: Crossing | undefined;
}

// The cells that wait: each one's line, the next cell for the same crossing, and its place. That is where the cell
// names its listing's run if it lies in its row already, or else where its value starts in the body.
const mostWaiting = 2048;
const waitingLines = new Int32Array(mostWaiting);
const nextWaiting = new Int32Array(mostWaiting);
const places = new Int32Array(mostWaiting);
const items = new Packer();
const newKeys = new Packer();

/**
 * Reads a `CellPacker`'s body into a grid. Loading and recovery are mostly new, short lines, which in a sorted table
 * also come last. Such a line is written whole, and its cells wait to join their crossings many at a time.
 */
export class CellLoader {
  private readonly lines: Keys;
  private readonly across: Keys;
  private readonly reader: FieldReader;
  private readonly packedCrossings: readonly Bytes[];
  /** Two numbers may stand for one key, as `a` and `A` do where case is ignored. */
  private readonly byNumber: (Crossing | undefined)[];
  private readonly byKey = new Map<Handle, Crossing>();
  private readonly inLine: Crossing[] = [];
  private readonly awaited: Crossing[] = [];
  private waiting = 0;
  /** Among sorted lines, the last; undefined if it must be looked up. */
  private lastLine: Handle | undefined = undefined;

  constructor(
    private readonly grid: Grid,
    private readonly axis: Axis,
    private readonly body: Bytes,
  ) {
    this.lines = axis === 0 ? grid.rows : grid.columns;
    this.across = axis === 0 ? grid.columns : grid.rows;
    this.reader = new FieldReader(body);
    this.packedCrossings = readCrossings(this.reader);
    this.byNumber = new Array(this.packedCrossings.length).fill(undefined);
  }

  /** Only a table that `isBare` takes lines whole. Returns how many cells went in so; `put` gets the others. */
  load(isBare: boolean, put: PutCell): number {
    const { reader, lines, axis } = this;
    const takesWhole = isBare && (this.grid.sorted ? lines.equivalence.exact : axis === 0);
    let added = 0;
    newKeys.reset();
    while (!reader.done) {
      const field = reader.fields();
      const count = reader.number();
      if (count === 0) throw new FormatError('a stored line has no cells');
      const fresh = takesWhole && count <= mostItems ? this.addLine(field) : nil;
      if (fresh !== nil && this.fill(fresh, count)) {
        added += count;
        continue;
      }
      this.join();
      this.lastLine = undefined;
      const line = fresh || lines.ensurePacked(field);
      for (let left = count; left > 0; left--) {
        const key = this.readKey();
        put(axis === 0 ? line : key, axis === 0 ? key : line, reader.fields());
      }
    }
    this.join();
    return added;
  }

  /** Adds the line's key, if it comes after all others; or gives nil. */
  private addLine(field: Bytes): Handle {
    const { lines } = this;
    if (!lines.sorted) {
      const line = lines.ensurePacked(field);
      return lines.countOf(line) === 0 ? line : nil;
    }
    const line = lines.addAbove(this.lastLine ?? lines.walk(undefined, true).current ?? nil, field);
    if (line !== nil) newKeys.number(line);
    this.lastLine = line || undefined;
    return line;
  }

  /** Reads and writes a new line's cells, if they fit its head and their crossings differ, or ascend if sorted. */
  private fill(line: Handle, count: number): boolean {
    const { reader, grid, inLine } = this;
    const { members } = this.lines;
    if (this.waiting + count > mostWaiting) this.join();
    const { at } = reader;
    const start = members.startOf(line);
    let read = 0;
    for (items.reset(); read < count; read++) {
      const crossing = this.readCrossing();
      if (crossing.usedBy === line || (grid.sorted && read > 0 && !this.ascend(inLine[read - 1], crossing)))
        break;
      crossing.usedBy = line;
      inLine[read] = crossing;
      if (this.axis === 0) {
        places[this.waiting + read] = start + grid.lead(items, crossing.key).end - 4;
        reader.copyField(items);
      } else {
        items.number(crossing.key);
        places[this.waiting + read] = reader.skip(1);
      }
    }
    if (read < count || !members.hasRoom(line, count, items.end)) {
      reader.at = at;
      return false;
    }
    members.appendAll(line, items);
    for (read = 0; read < count; read++) this.enqueue(inLine[read], line);
    return true;
  }

  private ascend(lower: Crossing, upper: Crossing): boolean {
    const { across } = this;
    if (upper.below !== lower && compareBytes(across.placeOf(lower.key), across.placeOf(upper.key)) >= 0)
      return false;
    upper.below = lower;
    return true;
  }

  private enqueue(crossing: Crossing, line: Handle): void {
    const cell = this.waiting++;
    waitingLines[cell] = line;
    nextWaiting[cell] = -1;
    if (crossing.first < 0) {
      crossing.first = cell;
      this.awaited.push(crossing);
    } else {
      nextWaiting[crossing.last] = cell;
    }
    crossing.last = cell;
  }

  /** Enters the new keys in their order, and the waiting cells in their crossings. */
  private join(): void {
    if (newKeys.end > 0) this.lines.appendToOrder(newKeys);
    newKeys.reset();
    if (this.waiting === 0) return;
    for (const crossing of this.awaited) {
      items.reset();
      for (let cell = crossing.first; cell >= 0; cell = nextWaiting[cell]) {
        items.number(waitingLines[cell]);
        if (this.axis === 1) items.field(this.body.buffer, places[cell]);
      }
      this.across.members.appendAll(
        crossing.key,
        items,
        this.grid.sorted ? undefined : this.pointBack(crossing),
      );
      crossing.first = -1;
    }
    this.awaited.length = 0;
    this.waiting = 0;
  }

  /** Tells each cell which run of its column lists it. */
  private pointBack({ first }: Crossing): (run: Handle, count: number) => void {
    const { members } = this.lines;
    let cell = first;
    return (run, count) => {
      for (let left = count; left > 0; left--, cell = nextWaiting[cell])
        members.setWideNumber(waitingLines[cell], places[cell], run);
    };
  }

  /** A key is added when its first cell is read, which gives keys their order. */
  private readCrossing(): Crossing {
    const number = readCrossing(this.reader, this.packedCrossings);
    const known = this.byNumber[number];
    if (known !== undefined) return known;
    const key = this.across.ensurePacked(this.packedCrossings[number]);
    const crossing = this.byKey.get(key) ?? { key, first: -1, last: -1, usedBy: nil, below: undefined };
    this.byKey.set(key, crossing);
    this.byNumber[number] = crossing;
    return crossing;
  }

  private readKey(): Handle {
    const number = readCrossing(this.reader, this.packedCrossings);
    return this.byNumber[number]?.key ?? this.across.ensurePacked(this.packedCrossings[number]);
  }
}
