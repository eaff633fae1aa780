import type { VNode } from 'preact';
import type { Client, Command, Json, Range } from '../../client/index.js';
import { type DomainName, domains, type RangeOptions } from '../../protocol/options.js';
import { type ItemWindow, mostWatchedItems, windowOf } from '../loading.js';
import { AdderInput, Finder, Pager } from '../parts/controls.js';
import { Choice } from '../parts/form.js';
import { type Sorting, sortStepOf } from '../parts/sorting.js';
import { looseJsonOf } from '../text.js';

/** The part of a range set or range map that its page shows. */
export interface RangePlace {
  /** The point to start from; undefined for the beginning. */
  readonly from: Json | undefined;
  readonly skip: number;
  /** A range map may be sorted by its values. */
  readonly sorting?: Sorting;
}

export const firstPlace: RangePlace = { from: undefined, skip: 0 };

const itemsOnPage = 20;
const brackets = ['[]', '[)', '(]', '()'];

/** The part of a `FamilyPage` that concerns the domain. */
export const domainOption = {
  OptionFields: (): VNode => (
    <Choice name="domain" label="Domain" choices={domains.map((each) => [each, each])} />
  ),
  optionsOf: ({ domain }: Record<string, string>): object => ({ domain }),
  badgesOf: ({ domain }: RangeOptions): string[] => [domain],
};

interface RangePagerProps {
  what: string;
  domain: DomainName;
  window: ItemWindow<unknown> | undefined;
  place: RangePlace;
  onMove(place: RangePlace): void;
}

export function RangePager({ what, domain, window, place, onMove }: RangePagerProps): VNode {
  return (
    <>
      <Finder
        label="Start from a point"
        onFind={(text) => onMove({ ...place, from: pointOf(text, domain), skip: 0 })}
      />
      <Pager what={what} window={window} step={itemsOnPage} onSkip={(skip) => onMove({ ...place, skip })} />
    </>
  );
}

/** The fields of an `Adder` that `rangeOf` reads. */
export function RangeInputs(): VNode {
  return (
    <>
      <AdderInput name="From" first optional />
      <AdderInput name="To" optional />
      <select name="ends" aria-label="Which ends belong to the range">
        {brackets.map((ends) => (
          <option key={ends} value={ends}>{`${ends[0]}from, to${ends[1]}`}</option>
        ))}
      </select>
    </>
  );
}

/** An empty side is unbounded. Two empty sides are more likely a slip than a wish for everything. */
export function rangeOf(
  { From: from, To: to, ends }: Record<string, string>,
  domain: DomainName,
): Range<Json> | string {
  if (from === '' && to === '') throw new Error('Give at least one end of the range.');
  if (domain === 'ip' && to === '' && from.includes('/')) return from;
  return {
    [ends[0] === '[' ? 'gte' : 'gt']: pointOf(from, domain),
    [ends[1] === ']' ? 'lte' : 'lt']: pointOf(to, domain),
  };
}

function pointOf(text: string, domain: DomainName): Json | undefined {
  if (text === '') return undefined;
  const value = looseJsonOf(text);
  return domain === 'number' || domain === 'integer' || typeof value === 'string' ? value : text;
}

/** How a kind's items are read. */
export interface RangeReads<Item> {
  /** The read that lists the items in a range. */
  readonly op: string;
  itemAt(point: Json): Promise<Item | null>;
  rangeOf(item: Item): Range<Json>;
}

export async function loadRanges<Item>(
  db: Client,
  name: string,
  { from, skip, sorting }: RangePlace,
  { op, itemAt, rangeOf }: RangeReads<Item>,
): Promise<{ page: ItemWindow<Item>; isSorted: boolean; watched: Command[] }> {
  // An item that holds the point is shown whole, not clipped to it.
  const around = from === undefined ? null : await itemAt(from);
  const { gt, gte }: Range<Json> = around === null ? { gte: from } : rangeOf(around);
  const [{ result: size }, page] = await Promise.all([
    db.command<number>({ op: 'size', name }),
    windowOf<Item>(
      db,
      name,
      { op, range: { gt, gte } },
      { skip, limit: itemsOnPage, sort: sortStepOf(sorting, '/1') },
    ),
  ]);
  const isSorted = sorting !== undefined;
  if (size <= mostWatchedItems) return { page, isSorted, watched: [{ op, range: {} }] };
  const ranges = page.items.map(rangeOf);
  const [first] = ranges;
  const last = ranges.at(-1);
  const shown = last && { gt: first.gt, gte: first.gte, lt: last.lt, lte: last.lte };
  return { page, isSorted, watched: shown && !isSorted ? [{ op, range: shown }] : [] };
}
