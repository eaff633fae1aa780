import type { ComponentChildren, VNode } from 'preact';
import type { Json } from '../../client/index.js';
import { compareJson } from '../../protocol/order.js';
import { pointerTo } from '../members.js';
import { shortened, textOf } from '../text.js';
import { Value } from './value.js';

/** What a heading sorts by: values or one member of them, and in a table, the column that holds them. */
export interface SortBy {
  readonly column?: Json;
  readonly member?: string;
}

export interface Sorting extends SortBy {
  readonly descending: boolean;
}

/** The argument of a `sort` step, for items whose value is at `path`. */
export function sortStepOf(sorting: Sorting | undefined, path: string): object | undefined {
  return sorting && { path: path + pointerTo(sorting.member), descending: sorting.descending };
}

export interface SortingProps {
  sorting: Sorting | undefined;
  onSort(sorting: Sorting | undefined): void;
}

type SortHeadingProps = SortingProps & {
  by: SortBy;
  rowSpan?: number;
  tabIndex?: number;
  children: ComponentChildren;
};

/** A column's heading. Presses go from ascending to descending, and then back to the stored order. */
export function SortHeading({ by, sorting, onSort, rowSpan, tabIndex, children }: SortHeadingProps): VNode {
  const isActive =
    sorting !== undefined &&
    sorting.member === by.member &&
    compareJson(sorting.column ?? null, by.column ?? null) === 0;
  const direction = sorting?.descending ? 'descending' : 'ascending';
  const next = isActive && sorting.descending ? undefined : { ...by, descending: isActive };
  return (
    <th scope="col" class="sortable" rowSpan={rowSpan} aria-sort={isActive ? direction : undefined}>
      <button type="button" tabIndex={tabIndex} onClick={() => onSort(next)}>
        {children}
      </button>
    </th>
  );
}

/** A heading for each member, or if there are none, the one for whole values. */
export function ValueHeadings({
  members,
  whole,
  ...order
}: SortingProps & { members: readonly string[]; whole: string }): VNode {
  if (members.length === 0)
    return (
      <SortHeading by={{}} {...order}>
        {whole}
      </SortHeading>
    );
  return (
    <>
      {members.map((member) => (
        <SortHeading key={member} by={{ member }} {...order}>
          <Value value={member} />
        </SortHeading>
      ))}
      <td class="narrow" />
    </>
  );
}

/** Says what the order is and ends it, since its heading may have left the page. */
export function SortNote({ sorting, onSort }: SortingProps): VNode | null {
  if (sorting === undefined) return null;
  const names = [sorting.column, sorting.member].filter((name) => name !== undefined).map(textOf);
  return (
    <button type="button" aria-pressed="true" title="Stop sorting" onClick={() => onSort(undefined)}>
      Sorted by {shortened(names.join(' · ') || 'value', 24)} ×
    </button>
  );
}
