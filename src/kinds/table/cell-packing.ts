import { GroupPacker } from '../../collections/keyed/groups.js';
import { FieldReader } from '../../core/packing/field-reader.js';
import { Packer } from '../../core/packing/packer.js';
import { type Bytes, FormatError } from '../../protocol/bytes.js';
import { retain } from '../../protocol/canonical.js';

const enoughCells = 1024;
/** Many crossing keys mean scattered cells, which cost several times as much. */
const enoughKeys = 256;
const enoughKeyBytes = 16 * 1024;
const whole = new Packer();

/**
 * Packs cells line by line. The body is the count of the crossing keys that it uses, those keys, and then a group for
 * each line. A group's item is the number of a crossing key, from 0, and a value.
 */
export class CellPacker {
  readonly groups = new GroupPacker();
  readonly crossings = new Packer();
  private readonly numbers = new Map<unknown, number>();

  /** Whether the body should end before another line. */
  get isFull(): boolean {
    return (
      this.groups.isFull(enoughCells) ||
      this.numbers.size >= enoughKeys ||
      this.crossings.end >= enoughKeyBytes
    );
  }

  /** Whether the open line must end here. */
  get isLineFull(): boolean {
    return this.groups.isGroupFull || this.crossings.end >= enoughKeyBytes * 2;
  }

  reset(): void {
    this.groups.reset();
    this.crossings.reset();
    this.numbers.clear();
  }

  /** Starts a cell. `name` stands for its crossing key; if that is new, this says so, and it must be packed next. */
  startCell(name: unknown): boolean {
    const { numbers } = this;
    const known = numbers.get(name);
    this.groups.number(known ?? numbers.size);
    if (known === undefined) numbers.set(name, numbers.size);
    return known === undefined;
  }

  take(): Bytes {
    const body = retain(whole.reset().number(this.numbers.size).fields(this.crossings).fields(this.groups));
    this.reset();
    return body;
  }
}

/** Reads the crossing keys at the start of a body. */
export function readCrossings(reader: FieldReader): Bytes[] {
  const crossings: Bytes[] = [];
  for (let left = reader.number(); left > 0; left--) crossings.push(reader.fields());
  return crossings;
}

export function readCrossing(reader: FieldReader, crossings: readonly Bytes[]): number {
  const number = reader.number();
  if (number >= crossings.length)
    throw new FormatError('a stored cell names a key that its effect does not list');
  return number;
}

/** The packed line key, crossing key and value of each cell in a body. */
export function* packedCellsIn(body: Bytes): Iterable<readonly [Bytes, Bytes, Bytes]> {
  const reader = new FieldReader(body);
  const crossings = readCrossings(reader);
  while (!reader.done) {
    const line = reader.fields();
    for (let left = reader.number(); left > 0; left--)
      yield [line, crossings[readCrossing(reader, crossings)], reader.fields()];
  }
}
