import type { VNode } from 'preact';
import type { Json } from '../../client/index.js';
import { isJsonObject } from '../../protocol/json.js';
import { memberOf, pointerTo, sharedMembers } from '../members.js';
import { textOf } from '../text.js';
import { Editable, Value } from './value.js';

interface ItemColumn {
  /** The JSON Pointer that a step would use for this part of an item. */
  readonly path: string;
  readonly parts: readonly (Json | undefined)[];
}

const mostColumns = 12;

/** The items of a query, with a column for each place of a tuple and each member that objects share. */
export function ItemTable({ items }: { items: readonly Json[] }): VNode {
  const columns = placesOf(items).flatMap(splitByMember);
  return (
    <table class="grid">
      <thead>
        <tr>
          <td class="narrow" />
          {columns.map(({ path }) => (
            <th scope="col" key={path}>
              <Value value={path || 'item'} />
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {items.map((_, down) => (
          <tr key={down}>
            <th scope="row" class="narrow">
              <small>{down + 1}</small>
            </th>
            {columns.map(({ path, parts }) => (
              <td key={path}>
                <Editable value={parts[down]} place={`${down + 1}, ${textOf(path)}`} />
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

function placesOf(items: readonly Json[]): ItemColumn[] {
  const [first] = items;
  const width = Array.isArray(first) && first.length <= mostColumns ? first.length : 0;
  const areTuples = width > 0 && items.every((item) => Array.isArray(item) && item.length === width);
  if (!areTuples) return [{ path: '', parts: items }];
  return Array.from({ length: width }, (_, at) => ({
    path: `/${at}`,
    parts: items.map((item) => (item as Json[])[at]),
  }));
}

/** A column stays whole unless its members, as columns, show all of it. */
function splitByMember(column: ItemColumn): ItemColumn[] {
  const { path, parts } = column;
  if (!parts.every(isJsonObject)) return [column];
  const members = sharedMembers(parts, mostColumns + 1);
  if (members.length === 0 || members.length > mostColumns) return [column];
  return members.map((name) => ({
    path: path + pointerTo(name),
    parts: parts.map((part) => memberOf(part, name)),
  }));
}
