import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Json } from '../client/index.js';
import type { WireReply } from '../protocol/events.js';
import { parseJson, stringifyJson } from '../protocol/json.js';
import { namePattern } from '../protocol/names.js';
import { DefinitionFields, definitionOf } from './create-dialog.js';
import { useLoad } from './loading.js';
import { Dialog } from './parts/dialog.js';
import { Check, Field, Form } from './parts/form.js';
import { serverUrl, useSession } from './session.js';
import { bytesText, countText, shortened } from './text.js';

interface ImportSummary {
  readonly items: number;
  readonly size: number;
  readonly first?: Json;
  readonly detected: { readonly notes?: readonly string[]; readonly [trait: string]: unknown };
}

interface ImportDialogProps {
  dropped: File | undefined;
  selected: string | undefined;
  onClose(): void;
}

export function ImportDialog({ dropped, selected, onClose }: ImportDialogProps): VNode {
  const { db, token, refresh } = useSession();
  const [file, setFile] = useState(dropped);
  const [typedName, setTypedName] = useState(selected);
  const [imported, setImported] = useState<ImportSummary | undefined>(undefined);
  const name = typedName ?? nameFor(file);
  const [{ data: existing }] = useLoad(
    () =>
      db
        .multimap(name)
        .describe()
        .catch(() => undefined),
    [name],
  );

  async function send(fields: Record<string, string>): Promise<void> {
    if (file === undefined) throw new Error('Choose a file, or drop one here.');
    if (!namePattern.test(name)) throw new Error('A name has letters, digits and _ . : - and no spaces.');
    setImported(await upload(file, name, queryOf(fields), token));
    location.hash = name;
    refresh();
  }

  return (
    <Dialog title="Import a file" onClose={onClose}>
      {imported === undefined ? (
        <Form submit="Import" onSubmit={send} onCancel={onClose}>
          <label class="file">
            {file === undefined
              ? 'Choose a CSV, TSV, JSON or JSON Lines file'
              : `${file.name} (${bytesText(file.size)})`}
            <input
              type="file"
              aria-label="File"
              onChange={(event) => setFile(event.currentTarget.files?.[0])}
            />
          </label>
          <Field
            name="name"
            label="Into"
            value={name}
            required
            onInput={setTypedName}
            hint={existing === undefined ? 'A new structure.' : `This ${existing.kind} exists.`}
          />
          {existing === undefined ? (
            <DefinitionFields />
          ) : (
            <Check name="replace" label="Replace what it holds" />
          )}
          <Field
            name="reading"
            label="Options"
            placeholder="layout=wide types=auto"
            hint="Whatever you leave out is detected. Put a value with spaces in double quotes."
          />
        </Form>
      ) : (
        <Form submit="Done" onSubmit={async () => onClose()} focused>
          <Summary imported={imported} />
        </Form>
      )}
    </Dialog>
  );
}

function Summary({ imported: { items, size, first, detected } }: { imported: ImportSummary }): VNode {
  const { notes = [], ...traits } = detected;
  return (
    <div role="status">
      <p>
        Items read: {countText(items)}. The structure now holds {countText(size)}.
      </p>
      <dl class="traits">
        {Object.entries({ ...traits, 'first item': first ?? null }).map(([trait, value]) => (
          <div key={trait}>
            <dt>{trait}</dt>
            <dd>{shortened(stringifyJson(value))}</dd>
          </div>
        ))}
      </dl>
      {notes.map((note) => (
        <p class="note" key={note}>
          {note}
        </p>
      ))}
    </div>
  );
}

function nameFor(file: File | undefined): string {
  return (file?.name ?? '')
    .replace(/\.\w+$/, '')
    .replace(/\W+/g, '_')
    .slice(0, 128);
}

function queryOf(fields: Record<string, string>): URLSearchParams {
  const query = new URLSearchParams();
  if ('replace' in fields) query.set('replace', 'true');
  if ('kind' in fields) {
    const { kind, options } = definitionOf(fields);
    query.set('kind', kind);
    query.set('options', JSON.stringify(options));
  }
  for (const [, option, quoted, bare] of fields.reading.matchAll(/([^\s=]+)(?:=(?:"([^"]*)"|(\S*)))?/g)) {
    query.set(option, quoted ?? bare ?? 'true');
  }
  return query;
}

async function upload(
  file: File,
  name: string,
  query: URLSearchParams,
  token: string | undefined,
): Promise<ImportSummary> {
  const format = /\.(csv|tsv|json|jsonl)$/i.exec(file.name)?.[1].toLowerCase();
  if (format !== undefined && !query.has('format')) query.set('format', format);
  const headers: Record<string, string> = { 'content-type': 'application/octet-stream' };
  if (token !== undefined) headers.authorization = `Bearer ${token}`;
  const response = await fetch(`${serverUrl}v1/structures/${name}/import?${query}`, {
    method: 'POST',
    headers,
    body: file,
  });
  const { result, error } = parseJson(await response.text()) as unknown as WireReply<ImportSummary>;
  if (result === undefined)
    throw new Error(error?.message ?? `The import failed with status ${response.status}.`);
  return result;
}
