import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Json } from '../../client/index.js';
import { jsonTypes, typeRank } from '../../protocol/order.js';
import { useSession } from '../session.js';
import { jsonOf, prettyText, shortened, textOf } from '../text.js';
import { Dialog } from './dialog.js';
import { Form, useFocus } from './form.js';
import { JsonText } from './json-text.js';

export function Value({ value }: { value: Json }): VNode {
  const text = shortened(textOf(value));
  return (
    <bdi class={`value ${jsonTypes[typeRank(value)]}`} title={text}>
      {isNested(value) ? <JsonText text={text} /> : text}
    </bdi>
  );
}

function isNested(value: Json | undefined): boolean {
  return typeof value === 'object' && value !== null;
}

export interface EditableProps {
  /** Undefined for an empty cell. */
  value: Json | undefined;
  /** Says where the value stands, for screen readers. */
  place: string;
  /** Shown in place of the value. */
  sign?: string;
  /** Gets undefined when the user leaves the field empty. Absent if the value cannot be changed. */
  onSave?(value: Json | undefined): Promise<unknown>;
}

/**
 * A value that lights up when it changes. Enter or a click edits it, and Delete removes it. An object or an
 * array is edited in a dialog, which also shows one that cannot be changed.
 */
export function Editable({ value, place, sign, onSave }: EditableProps): VNode {
  const { act } = useSession();
  const text = value === undefined ? '' : textOf(value);
  /** The text that the edit began with. Live changes leave the field alone. */
  const [began, setBegan] = useState<string | undefined>(undefined);
  const [isOpen, setOpen] = useState(false);
  const [finished, setFinished] = useState(false);
  const input = useFocus<HTMLInputElement>(began !== undefined);
  const button = useFocus<HTMLButtonElement>(finished);
  const shown = useRef(text);
  useLayoutEffect(() => {
    if (shown.current !== text)
      button.current?.animate({ backgroundColor: ['var(--flash)', 'transparent'] }, 1200);
    shown.current = text;
  }, [text]);

  function begin(): void {
    setFinished(false);
    if (isNested(value)) setOpen(true);
    else if (onSave !== undefined) setBegan(text);
  }
  async function pressInField(event: KeyboardEvent): Promise<void> {
    if (event.isComposing || (event.key !== 'Enter' && event.key !== 'Escape')) return;
    event.preventDefault();
    const typed = input.current?.value ?? '';
    const changed = event.key === 'Enter' && typed !== began;
    if (changed && !(await act(async () => onSave?.(typed === '' ? undefined : jsonOf(typed))))) return;
    setBegan(undefined);
    setFinished(true);
  }
  function pressOnValue({ key }: KeyboardEvent): void {
    if (key === 'Delete' && value !== undefined) act(async () => onSave?.(undefined));
  }

  if (began !== undefined) {
    return (
      <input
        class="editor"
        ref={input}
        aria-label={place}
        defaultValue={began}
        spellcheck={false}
        autocapitalize="off"
        onFocus={(event) => event.currentTarget.select()}
        onKeyDown={pressInField}
        onBlur={() => setBegan(undefined)}
      />
    );
  }
  return (
    <>
      <button
        type="button"
        class="editable"
        ref={button}
        aria-label={`${place}: ${shortened(text) || 'empty'}`}
        aria-disabled={onSave === undefined && !isNested(value)}
        onClick={begin}
        onKeyDown={pressOnValue}
      >
        {sign === undefined ? value !== undefined && <Value value={value} /> : <small>{sign}</small>}
      </button>
      {isOpen && <ValueDialog value={value} place={place} onSave={onSave} onClose={() => setOpen(false)} />}
    </>
  );
}

function ValueDialog({ value, place, onSave, onClose }: EditableProps & { onClose(): void }): VNode {
  const { refresh } = useSession();
  /** Live changes leave alone both the text and the value that a save expects to replace. */
  const [write] = useState(() => onSave);
  const [began] = useState(() => prettyText(value ?? null));
  async function save({ text }: Record<string, string>): Promise<void> {
    if (text !== began) await write?.(text.trim() === '' ? undefined : jsonOf(text));
    onClose();
    refresh();
  }
  return (
    <Dialog title={place} onClose={onClose}>
      <Form submit={onSave ? 'Save' : 'Close'} onSubmit={save} onCancel={onSave && onClose}>
        <textarea
          name="text"
          aria-label="JSON"
          rows={Math.min(began.split('\n').length + 1, 18)}
          defaultValue={began}
          readOnly={onSave === undefined}
          spellcheck={false}
          autocapitalize="off"
        />
      </Form>
    </Dialog>
  );
}

interface RemoveProps {
  what: string;
  /** Leaves the button out of the tab order, where the Delete key does the same. */
  pointerOnly?: boolean;
  onRemove(): Promise<unknown>;
}

export function RemoveButton({ what, pointerOnly, onRemove }: RemoveProps): VNode {
  const { act } = useSession();
  const label = `Remove ${shortened(what)}`;
  return (
    <button
      type="button"
      class="remove"
      aria-label={label}
      title={label}
      tabIndex={pointerOnly ? -1 : 0}
      onClick={() => act(onRemove)}
    >
      ×
    </button>
  );
}
