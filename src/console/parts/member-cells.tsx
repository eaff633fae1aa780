import type { VNode } from 'preact';
import { isJsonObject } from '../../protocol/json.js';
import { memberOf, withMember } from '../members.js';
import { shortened, textOf } from '../text.js';
import { Editable, type EditableProps } from './value.js';

/**
 * An object as one cell for each of `members`, and a last one that opens all of it. Any other value takes
 * the same room as one cell.
 */
export function MemberCells({ members, ...whole }: EditableProps & { members: readonly string[] }): VNode {
  const { value: object = {}, place, onSave } = whole;
  if (members.length === 0 || !isJsonObject(object)) {
    return (
      <td colSpan={members.length + 1}>
        <Editable {...whole} />
      </td>
    );
  }
  const hidden = Object.keys(object).filter((name) => !members.includes(name)).length;
  return (
    <>
      {members.map((name) => (
        <td key={name}>
          <Editable
            value={memberOf(object, name)}
            place={`${place}, ${shortened(textOf(name))}`}
            onSave={onSave && ((next) => onSave(withMember(object, name, next)))}
          />
        </td>
      ))}
      <td class="narrow">
        {whole.value !== undefined && <Editable {...whole} sign={hidden > 0 ? `+${hidden}` : '{…}'} />}
      </td>
    </>
  );
}
