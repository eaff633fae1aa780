import type { ComponentChildren, VNode } from 'preact';
import { useId, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { messageOf } from '../../protocol/errors.js';

interface FormProps {
  submit: string;
  danger?: boolean;
  /** Whether the submit button takes the focus. */
  focused?: boolean;
  /** What it throws is shown in the form. */
  onSubmit(fields: Record<string, string>): Promise<void>;
  onCancel?(): void;
  children: ComponentChildren;
}

export function fieldsOf(form: HTMLFormElement): Record<string, string> {
  return Object.fromEntries(new FormData(form)) as Record<string, string>;
}

export function Form({ submit, danger, focused, onSubmit, onCancel, children }: FormProps): VNode {
  const [busy, setBusy] = useState(false);
  const [failure, setFailure] = useState<string | undefined>(undefined);
  const button = useFocus<HTMLButtonElement>(focused);
  async function send(event: Event): Promise<void> {
    event.preventDefault();
    if (busy) return;
    setBusy(true);
    setFailure(undefined);
    await onSubmit(fieldsOf(event.currentTarget as HTMLFormElement)).catch((error) =>
      setFailure(messageOf(error)),
    );
    setBusy(false);
  }
  return (
    <form class="form" onSubmit={send}>
      {children}
      {failure !== undefined && (
        <p class="failure" role="alert">
          {failure}
        </p>
      )}
      <div class="actions">
        {onCancel && (
          <button type="button" onClick={onCancel}>
            Cancel
          </button>
        )}
        <button type="submit" class={danger ? 'primary danger' : 'primary'} aria-busy={busy} ref={button}>
          {submit}
        </button>
      </div>
    </form>
  );
}

/** A ref whose element takes the focus whenever `focused` becomes true. */
export function useFocus<Target extends HTMLElement>(
  focused: boolean | undefined,
): { current: Target | null } {
  const target = useRef<Target | null>(null);
  useLayoutEffect(() => {
    if (focused) target.current?.focus();
  }, [focused]);
  return target;
}

interface FieldProps {
  name: string;
  label: string;
  secret?: boolean;
  value?: string;
  placeholder?: string;
  hint?: string;
  required?: boolean;
  focused?: boolean;
  onInput?(value: string): void;
}

export function Field({ label, secret, hint, focused, onInput, ...attributes }: FieldProps): VNode {
  const id = useId();
  const input = useFocus<HTMLInputElement>(focused);
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <input
        {...attributes}
        {...(secret ? { type: 'password' } : { type: 'text' })}
        id={id}
        ref={input}
        autocomplete="off"
        spellcheck={false}
        aria-describedby={hint && `${id}-hint`}
        onInput={(event) => onInput?.(event.currentTarget.value)}
      />
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

interface ChoiceProps {
  name: string;
  label: string;
  choices: readonly (readonly [value: string, label: string])[];
  onChange?(value: string): void;
}

export function Choice({ name, label, choices, onChange }: ChoiceProps): VNode {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <select id={id} name={name} onChange={(event) => onChange?.(event.currentTarget.value)}>
        {choices.map(([value, text]) => (
          <option key={value} value={value}>
            {text}
          </option>
        ))}
      </select>
    </div>
  );
}

export function Check({ name, label }: { name: string; label: string }): VNode {
  return (
    <label class="check">
      <input type="checkbox" name={name} /> {label}
    </label>
  );
}
