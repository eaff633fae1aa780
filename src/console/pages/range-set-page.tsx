import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Client, Command, Description, Json, Range } from '../../client/index.js';
import { type DomainName, domains, type RangeOptions } from '../../protocol/options.js';
import { type ItemWindow, mostWatchedItems, useWindow, windowOf } from '../loading.js';
import { Adder, AdderInput, Finder, Pager, Sheet } from '../parts/controls.js';
import { Choice } from '../parts/form.js';
import { RemoveButton } from '../parts/value.js';
import { useSession } from '../session.js';
import { jsonOf, rangeText, shortened } from '../text.js';
import type { FamilyPage } from './family-page.js';
import { NumberLine } from './number-line.js';

interface RangeSetPlace {
  /** The point to start from; undefined for the beginning. */
  readonly from: Json | undefined;
  readonly skip: number;
}

const rangesOnPage = 20;
const brackets = ['[]', '[)', '(]', '()'];

export const rangeSetPage: FamilyPage<'rangeSet'> = {
  kinds: { RangeSet: 'ranges that merge' },
  nouns: ['range', 'ranges'],
  icon: 'M2 5v6M7 5v6M2 8h5M10 5v6M14 5v6M10 8h4',
  View: RangeSetView,
  OptionFields: () => <Choice name="domain" label="Domain" choices={domains.map((each) => [each, each])} />,
  optionsOf: ({ domain }) => ({ domain }),
  badgesOf: ({ domain }: RangeOptions) => [domain],
};

function RangeSetView({ description }: { description: Description }): VNode {
  const { db } = useSession();
  const { name, immutable } = description;
  const { domain } = description.options as RangeOptions;
  const [place, setPlace] = useState<RangeSetPlace>({ from: undefined, skip: 0 });
  const loaded = useWindow(name, () => load(db, name, place), [place]);
  const ranges = loaded.data?.ranges;
  return (
    <>
      <div class="toolbar">
        <Finder
          label="Start from a point"
          onFind={(text) => setPlace({ from: pointOf(text, domain), skip: 0 })}
        />
        <Pager
          what="ranges"
          window={ranges}
          step={rangesOnPage}
          onSkip={(skip) => setPlace({ ...place, skip })}
        />
        {!immutable && (
          <Adder onAdd={async (fields, op) => db.command({ op, name, range: rangeOf(fields, domain) })}>
            <AdderInput name="From" first optional />
            <AdderInput name="To" optional />
            <select name="ends" aria-label="Which ends belong to the range">
              {brackets.map((ends) => (
                <option key={ends} value={ends}>{`${ends[0]}from, to${ends[1]}`}</option>
              ))}
            </select>
            <button type="submit" value="add">
              Add
            </button>
            <button type="submit" value="remove">
              Remove
            </button>
          </Adder>
        )}
      </div>
      <Sheet loaded={loaded} empty={ranges?.items.length === 0}>
        <NumberLine ranges={ranges?.items ?? []} domain={domain} />
        <ul class="chips ranges">
          {ranges?.items.map((range) => (
            <li key={rangeText(range)}>
              <bdi class="value">{shortened(rangeText(range))}</bdi>
              {!immutable && (
                <RemoveButton
                  what={rangeText(range)}
                  onRemove={() => db.command({ op: 'remove', name, range })}
                />
              )}
            </li>
          ))}
        </ul>
      </Sheet>
    </>
  );
}

function pointOf(text: string, domain: DomainName): Json | undefined {
  if (text === '') return undefined;
  const value = jsonOf(text);
  return domain === 'number' || domain === 'integer' || typeof value === 'string' ? value : text;
}

/** An empty side is unbounded. Two empty sides are more likely a slip than a wish for everything. */
function rangeOf(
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

async function load(
  db: Client,
  name: string,
  { from, skip }: RangeSetPlace,
): Promise<{ ranges: ItemWindow<Range<Json>>; watched: Command[] }> {
  const set = db.rangeSet<Json>(name);
  // A range that holds the point is shown whole, not clipped to it.
  const around = from === undefined ? {} : ((await set.rangeContaining(from)) ?? { gte: from });
  const view = { op: 'subRangeSet', range: { gt: around.gt, gte: around.gte } };
  const [size, ranges] = await Promise.all([
    set.size(),
    windowOf<Range<Json>>(db, name, view, { skip, limit: rangesOnPage }),
  ]);
  if (size <= mostWatchedItems) return { ranges, watched: [{ op: 'asRanges' }] };
  const [first] = ranges.items;
  const last = ranges.items.at(-1);
  const shown = last && { gt: first.gt, gte: first.gte, lt: last.lt, lte: last.lte };
  return { ranges, watched: shown ? [{ op: 'subRangeSet', range: shown }] : [] };
}
