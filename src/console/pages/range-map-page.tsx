import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Description, Json, Range } from '../../client/index.js';
import { isJsonObject } from '../../protocol/json.js';
import type { RangeOptions } from '../../protocol/options.js';
import { useWindow } from '../loading.js';
import { sharedMembers } from '../members.js';
import { Adder, AdderInput, Sheet } from '../parts/controls.js';
import { MemberCells } from '../parts/member-cells.js';
import { type SortingProps, SortNote, ValueHeadings } from '../parts/sorting.js';
import { RemoveButton } from '../parts/value.js';
import { useSession } from '../session.js';
import { jsonOf, rangeText, shortened, textOf } from '../text.js';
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

type ShownEntry = [Range<Json>, Json];

export const rangeMapPage: FamilyPage<'rangeMap'> = {
  kinds: { RangeMap: 'a value for each range' },
  nouns: ['entry', 'entries'],
  icon: 'M2 8v6M8 8v6M14 8v6M2 11h12M4 4h2M10 4h2',
  View: RangeMapView,
  queries: {
    'First ten': { view: { op: 'entries' }, steps: [{ limit: 10 }] },
    'Count by value': { view: { op: 'entries' }, steps: [{ group: { by: '/1', collect: 'size' } }] },
    Gaps: { view: { op: 'complement' }, steps: [{ limit: 100 }] },
  },
  ...domainOption,
};

/** There is little room above a range, so an object shows only the values of its members. */
function labelOf(value: Json): string {
  const parts = isJsonObject(value) ? Object.values(value) : [];
  return parts.length > 0 ? parts.map(textOf).join(' · ') : textOf(value);
}

function RangeMapView({ description }: { description: Description }): VNode {
  const { db } = useSession();
  const { name, immutable } = description;
  const { domain } = description.options as RangeOptions;
  const map = db.rangeMap<Json>(name);
  const [place, setPlace] = useState(firstPlace);
  const reads: RangeReads<ShownEntry> = {
    op: 'entries',
    itemAt: (point) => map.getEntry(point),
    rangeOf: ([range]) => range,
  };
  const loaded = useWindow(name, () => loadRanges(db, name, place, reads), [place]);
  const entries = loaded.data?.page.items ?? [];
  const members = sharedMembers(entries.map(([, value]) => value));
  const order: SortingProps = {
    sorting: place.sorting,
    onSort: (sorting) => setPlace({ ...place, skip: 0, sorting }),
  };

  async function submit(fields: Record<string, string>, op: string): Promise<unknown> {
    const range = rangeOf(fields, domain);
    if (op === 'remove') return map.remove(range);
    if (fields.Value === '') throw new Error('Give a value for the range.');
    return map.put(range, jsonOf(fields.Value));
  }
  const save = (range: Range<Json>, value: Json | undefined): Promise<unknown> =>
    value === undefined ? map.remove(range) : map.put(range, value, { keepTtl: true });

  return (
    <>
      <div class="toolbar">
        <RangePager
          what="entries"
          domain={domain}
          window={loaded.data?.page}
          place={place}
          onMove={setPlace}
        />
        <SortNote {...order} />
        {!immutable && (
          <Adder onAdd={submit}>
            <RangeInputs />
            <AdderInput name="Value" optional />
            <button type="submit" value="put">
              Put
            </button>
            <button type="submit" value="remove">
              Remove
            </button>
          </Adder>
        )}
      </div>
      <Sheet loaded={loaded} empty={loaded.data?.page.items.length === 0}>
        {!loaded.data?.isSorted && (
          <NumberLine
            ranges={entries.map(([range]) => range)}
            labels={entries.map(([, value]) => labelOf(value))}
            domain={domain}
          />
        )}
        <table class="grid">
          <thead>
            <tr>
              <th scope="col">Range</th>
              <ValueHeadings members={members} whole="Value" {...order} />
              <td class="narrow" />
            </tr>
          </thead>
          <tbody>
            {entries.map(([range, value]) => (
              <tr key={rangeText(range)}>
                <th scope="row">
                  <bdi class="value">{shortened(rangeText(range))}</bdi>
                </th>
                <MemberCells
                  members={members}
                  value={value}
                  place={shortened(rangeText(range))}
                  onSave={immutable ? undefined : (next) => save(range, next)}
                />
                <td class="narrow">
                  {!immutable && (
                    <RemoveButton pointerOnly what={rangeText(range)} onRemove={() => map.remove(range)} />
                  )}
                </td>
              </tr>
            ))}
          </tbody>
        </table>
      </Sheet>
    </>
  );
}
