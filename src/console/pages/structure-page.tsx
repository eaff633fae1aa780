import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { type Description, ManymapError } from '../../client/index.js';
import { messageOf } from '../../protocol/errors.js';
import { useInterval, useLoad } from '../loading.js';
import { Dialog } from '../parts/dialog.js';
import { Form } from '../parts/form.js';
import { QueryPanel } from '../query-panel.js';
import { useSession } from '../session.js';
import { bytesText, countText } from '../text.js';
import { pageOf } from './index.js';

export function StructurePage({ name }: { name: string }): VNode | null {
  const { db, refresh } = useSession();
  const [{ data, error }, reload] = useLoad(() => db.command<Description>({ op: 'describe', name }), [name]);
  useInterval(reload, 1000);
  const [confirming, setConfirming] = useState<'clear' | 'drop' | undefined>(undefined);
  const [isQuerying, setQuerying] = useState(false);
  if (error instanceof ManymapError) return <p class="note">{messageOf(error)}</p>;
  if (data === undefined) return null;

  const { result: description, revision = 0 } = data;
  const { kind, size, bytes, immutable, locked } = description;
  const { View, nouns, badgesOf } = pageOf(kind);
  const holds = `${countText(size)} ${nouns[size === 1 ? 0 : 1]}`;
  const cancel = (): void => setConfirming(undefined);
  async function confirm(): Promise<void> {
    await db.command({ op: confirming as string, name });
    if (confirming === 'drop') location.hash = '';
    cancel();
    refresh();
  }
  const verb = confirming === 'drop' ? 'Drop' : 'Clear';
  return (
    <>
      <div class="heading">
        <div>
          <h2>{name}</h2>
          {[kind, ...badgesOf(description.options)].map((text) => (
            <span class="badge" key={text}>
              {text}
            </span>
          ))}
          {immutable && <span class="badge">immutable</span>}
          {locked && <span class="badge locked">locked</span>}
          <p>
            {size !== undefined && `${holds} · ${bytesText(bytes)} · `}revision {countText(revision)}
          </p>
        </div>
        <div class="actions">
          <span class="switch">
            <button
              type="button"
              aria-pressed={!isQuerying}
              data-shortcut="b"
              onClick={() => setQuerying(false)}
            >
              Browse
            </button>
            <button
              type="button"
              aria-pressed={isQuerying}
              data-shortcut="q"
              onClick={() => setQuerying(true)}
            >
              Query
            </button>
          </span>
          {!immutable && (
            <button type="button" onClick={() => setConfirming('clear')}>
              Clear
            </button>
          )}
          <button type="button" onClick={() => setConfirming('drop')}>
            Drop
          </button>
        </div>
      </div>
      {isQuerying ? (
        <QueryPanel key={kind} description={description} />
      ) : (
        <View key={kind} description={description} />
      )}
      {confirming !== undefined && (
        <Dialog title={`${verb} ${name}?`} onClose={cancel}>
          <Form submit={verb} danger onSubmit={confirm} onCancel={cancel}>
            <p>It holds {holds}. This cannot be undone.</p>
          </Form>
        </Dialog>
      )}
    </>
  );
}
