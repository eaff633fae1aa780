import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Description, Json, Range } from '../../client/index.js';
import type { RangeOptions } from '../../protocol/options.js';
import { useWindow } from '../loading.js';
import { Adder, Sheet } from '../parts/controls.js';
import { RemoveButton } from '../parts/value.js';
import { useSession } from '../session.js';
import { rangeText, shortened } from '../text.js';
import type { FamilyPage } from './family-page.js';
import { NumberLine } from './number-line.js';
import {
  domainOption,
  firstPlace,
  loadRanges,
  RangeInputs,
  RangePager,
  type RangeReads,
  rangeOf,
} from './range-controls.js';

export const rangeSetPage: FamilyPage<'rangeSet'> = {
  kinds: { RangeSet: 'ranges that merge' },
  nouns: ['range', 'ranges'],
  icon: 'M2 5v6M7 5v6M2 8h5M10 5v6M14 5v6M10 8h4',
  View: RangeSetView,
  queries: {
    'First ten': { view: { op: 'asRanges' }, steps: [{ limit: 10 }] },
    Gaps: { view: { op: 'complement' }, steps: [{ limit: 100 }] },
    Span: { view: { op: 'span' } },
  },
  ...domainOption,
};

function RangeSetView({ description }: { description: Description }): VNode {
  const { db } = useSession();
  const { name, immutable } = description;
  const { domain } = description.options as RangeOptions;
  const [place, setPlace] = useState(firstPlace);
  const reads: RangeReads<Range<Json>> = {
    op: 'subRangeSet',
    itemAt: (point) => db.rangeSet<Json>(name).rangeContaining(point),
    rangeOf: (range) => range,
  };
  const loaded = useWindow(name, () => loadRanges(db, name, place, reads), [place]);
  const ranges = loaded.data?.page;
  return (
    <>
      <div class="toolbar">
        <RangePager what="ranges" domain={domain} window={ranges} place={place} onMove={setPlace} />
        {!immutable && (
          <Adder onAdd={async (fields, op) => db.command({ op, name, range: rangeOf(fields, domain) })}>
            <RangeInputs />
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
