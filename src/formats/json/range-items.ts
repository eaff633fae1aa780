import { invalid, quote } from '../../protocol/errors.js';
import { isJsonObject, type Json, type JsonObject } from '../../protocol/json.js';
import { RangeReader } from '../ranges/range-reader.js';
import { endNamedBy, hasTypedEnds, namesMask, spellingOf, textOfEnd } from '../ranges/spellings.js';
import { type FileReading, note, noteUnused } from '../reading.js';
import { fieldIn, fieldsIn, memberNamed } from './fields.js';

const boundName = /^[gl]te?$/;

/** The ranges that an object gives, and the members that they took. */
interface Found {
  readonly ranges: readonly Json[];
  readonly members: readonly (string | undefined)[];
}

/** Reads the items of a range set, or of a range map, from JSON. */
export class RangeItems {
  private readonly ranges: RangeReader;
  private readonly hasValue: boolean;

  constructor(private readonly reading: FileReading) {
    this.ranges = new RangeReader(reading);
    this.hasValue = reading.fields.length > 2;
  }

  add(item: Json, out: Json[]): void {
    const { reading, hasValue } = this;
    const { from, to, value } = reading.options;
    if (isJsonObject(item)) {
      const { ranges, members } = this.rangesIn(item);
      const given = hasValue ? this.valueIn(item, members) : undefined;
      for (const range of ranges) out.push(given === undefined ? range : [range, given]);
    } else if (!Array.isArray(item) && !hasValue && hasTypedEnds(reading)) {
      for (const end of ['from', 'to'] as const)
        noteUnused(reading, end, 'items that are not objects or arrays');
      if (typeof item !== 'string')
        note(reading, 'points', 'each number was read as a range that holds only it');
      out.push(this.ranges.whole(item));
    } else if (hasValue && Array.isArray(item) && item.length === 2 && (from ?? to ?? value) === undefined) {
      out.push([this.rangeOf(item[0]), item[1]]);
    } else if (from !== undefined && to === undefined && reading.domain === 'ip') {
      const [range, ...rest] = fieldsIn(item, hasValue ? ['from', 'value'] : ['from'], reading);
      out.push(hasValue ? [this.rangeOf(range), ...rest] : this.rangeOf(range));
    } else {
      const [lower, upper, ...rest] = fieldsIn(item, reading.fields, reading);
      const range = this.between(lower, upper, '');
      out.push(hasValue ? [range, ...rest] : range);
    }
  }

  /** One member of `{"10.0.0.0/8": value}`. Answers false if its name is no range. */
  addNamed(name: string, value: Json, out: Json[]): boolean {
    const { reading } = this;
    if (!this.hasValue || !hasTypedEnds(reading) || spellingOf(name, reading) === undefined) return false;
    for (const end of ['from', 'to'] as const)
      noteUnused(reading, end, 'ranges that are the names of members');
    const isChosen = reading.options.value !== undefined;
    out.push([this.ranges.whole(name), isChosen ? fieldIn('value', value, reading) : value]);
    return true;
  }

  /** A whole range: as the protocol writes it, a pair of ends, or one string or number. */
  private rangeOf(range: Json): Json {
    if (isJsonObject(range)) return this.ranges.native(range);
    if (Array.isArray(range) && range.length === 2) return this.between(range[0], range[1], '');
    return hasTypedEnds(this.reading) ? this.ranges.whole(range) : range;
  }

  private between(lower: Json, upper: Json, upperName: string, bounds?: Json): Json {
    if (typeof upper === 'string') this.ranges.survey(upperName, [upper]);
    return this.ranges.between(lower, upper, bounds);
  }

  private rangesIn(item: JsonObject): Found {
    const { reading } = this;
    const { from, to } = reading.options;
    const names = Object.keys(item);
    const bounds = names.filter((name) => boundName.test(name));
    if (from === undefined && to === undefined) {
      if (bounds.length === names.length) return { ranges: [this.ranges.native(item)], members: bounds };
      if (bounds.length > 0 && this.hasValue) {
        const range = Object.fromEntries(bounds.map((name) => [name, item[name]]));
        return { ranges: [this.ranges.native(range)], members: bounds };
      }
    }
    const only = (test: (name: string) => boolean): string | undefined => {
      const found = names.filter(test);
      return found.length === 1 ? found[0] : undefined;
    };
    const isEnd = (name: string): boolean =>
      !hasTypedEnds(reading) ||
      item[name] === null ||
      spellingOf(textOfEnd(item[name]), reading) !== undefined;
    const [lower, upper] = (['from', 'to'] as const).map((end) => {
      const chosen = reading.options[end];
      const member = memberNamed(chosen ?? end, item);
      return (
        member ?? (chosen === undefined ? only((name) => endNamedBy(name) === end && isEnd(name)) : undefined)
      );
    });
    const single =
      lower ??
      (from === undefined ? (memberNamed('range', item) ?? this.wholeAmong(names, item)) : undefined);
    const mask =
      reading.domain === 'ip' ? only((name) => name !== single && namesMask(name) && isEnd(name)) : undefined;
    const second = upper ?? (to === undefined ? mask : undefined);
    const first = single === undefined ? fieldIn('from', item, reading) : item[single];
    const isWhole = from !== undefined || lower === undefined;
    if (second === undefined && to === undefined && isWhole) {
      const isList = Array.isArray(first) && reading.domain === 'ip';
      return { ranges: (isList ? first : [first]).map((range) => this.rangeOf(range)), members: [single] };
    }
    const last = second === undefined ? fieldIn('to', item, reading) : item[second];
    return {
      ranges: [this.between(first, last, second ?? '', item.bounds ?? undefined)],
      members: [single, second, 'bounds'],
    };
  }

  /** The one member that holds a block, or else an address. Lists name it as they please, even item by item. */
  private wholeAmong(names: readonly string[], item: JsonObject): string | undefined {
    const { reading } = this;
    if (reading.domain !== 'ip') return undefined;
    const [blocks, addresses] = ['range', 'end'].map((spelling) =>
      names.filter((name) => typeof item[name] === 'string' && spellingOf(item[name], reading) === spelling),
    );
    const found = blocks.length > 0 ? blocks : addresses.filter((name) => !namesMask(name));
    if (found.length !== 1) return undefined;
    note(
      reading,
      'member',
      `ranges were read from members such as ${quote(found[0])}; to choose one, give from=`,
    );
    return found[0];
  }

  /** With no member named `value`, one further member is the value, and several make an object. */
  private valueIn(item: JsonObject, taken: Found['members']): Json {
    const { reading } = this;
    if (reading.options.value !== undefined || memberNamed('value', item) !== undefined) {
      return fieldIn('value', item, reading);
    }
    const further = Object.entries(item).filter(([name]) => !taken.includes(name));
    if (further.length === 0)
      throw invalid('the item has no member for the value of its range; add one named "value"');
    return further.length === 1 ? further[0][1] : Object.fromEntries(further);
  }
}
