import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { messageOf } from '../../protocol/errors.js';
import type { ItemWindow, Loaded } from '../loading.js';
import { useSession } from '../session.js';
import { countText, looseJsonOf } from '../text.js';
import { fieldsOf } from './form.js';

const typingPauseMs = 200;

export function Finder({ label, onFind }: { label: string; onFind(text: string): void }): VNode {
  const [text, setText] = useState<string | undefined>(undefined);
  useEffect(() => {
    const timer = setTimeout(() => text === undefined || onFind(text), typingPauseMs);
    return () => clearTimeout(timer);
  }, [text]);
  return (
    <input
      type="search"
      aria-label={label}
      placeholder={label}
      spellcheck={false}
      data-shortcut="/"
      onInput={(event) => setText(event.currentTarget.value)}
    />
  );
}

/** The filter for items whose key, at `path`, starts with the text or equals its JSON. */
export function keysLike(text: string, path = ''): object | undefined {
  return text === ''
    ? undefined
    : {
        any: [
          { path, prefix: text },
          { path, eq: looseJsonOf(text) },
        ],
      };
}

interface PagerProps {
  what: string;
  window: ItemWindow<unknown> | undefined;
  step: number;
  onSkip(skip: number): void;
}

export function Pager({ what, window, step, onSkip }: PagerProps): VNode | null {
  if (window === undefined || (window.skipped === 0 && !window.more)) return null;
  const { items, skipped, more } = window;
  // `aria-disabled` keeps the focus on a button that has reached the end, which `disabled` would not.
  return (
    <span class="pager">
      <small>
        {what} {items.length > 0 && `${countText(skipped + 1)}–${countText(skipped + items.length)}`}
      </small>
      <button
        type="button"
        aria-label={`Previous ${what}`}
        aria-disabled={skipped === 0}
        onClick={() => onSkip(Math.max(skipped - step, 0))}
      >
        ‹
      </button>
      <button
        type="button"
        aria-label={`Next ${what}`}
        aria-disabled={!more}
        onClick={() => more && onSkip(skipped + step)}
      >
        ›
      </button>
    </span>
  );
}

interface AdderProps {
  /** `action` is the value of the button that was pressed. */
  onAdd(fields: Record<string, string>, action: string): Promise<unknown>;
  children: ComponentChildren;
}

export function Adder({ onAdd, children }: AdderProps): VNode {
  const { act } = useSession();
  async function add(event: SubmitEvent): Promise<void> {
    event.preventDefault();
    const fields = fieldsOf(event.currentTarget as HTMLFormElement);
    const action = (event.submitter as HTMLButtonElement | null)?.value ?? '';
    // The fields keep their text, and the next value can be typed over the last.
    if (document.activeElement instanceof HTMLInputElement) document.activeElement.select();
    await act(() => onAdd(fields, action));
  }
  return (
    <form class="adder" autocomplete="off" onSubmit={add}>
      {children}
    </form>
  );
}

type AdderInputProps = { name: string; first?: boolean; optional?: boolean };

export function AdderInput({ name, first, optional }: AdderInputProps): VNode {
  return (
    <input
      name={name}
      aria-label={name}
      placeholder={name}
      required={!optional}
      autocapitalize="off"
      spellcheck={false}
      data-shortcut={first ? 'a' : undefined}
    />
  );
}

type SheetProps = { loaded: Loaded<unknown>; empty: boolean; children: ComponentChildren };

/** The card around a window's items, which also says when there are none or they could not be read. */
export function Sheet({ loaded, empty, children }: SheetProps): VNode {
  return (
    <div class="sheet card">
      {loaded.error !== undefined && (
        <p class="failure" role="alert">
          {messageOf(loaded.error)}
        </p>
      )}
      {empty ? <p class="note">Nothing here.</p> : loaded.data !== undefined && children}
    </div>
  );
}
