import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { messageOf } from '../protocol/errors.js';
import type { WireReply } from '../protocol/events.js';
import { parseJson } from '../protocol/json.js';
import { namePattern } from '../protocol/names.js';
import { DefinitionFields, definitionOf } from './create-dialog.js';
import { type Imported, ImportReport } from './import-report.js';
import { useLoad } from './loading.js';
import { Dialog } from './parts/dialog.js';
import { Check, Field, Form, fieldsOf } from './parts/form.js';
import { serverUrl, useSession } from './session.js';
import { bytesText } from './text.js';

/** A larger file is sent for a preview only when the user asks, and not after every change to the form. */
const previewAtOnceBytes = 8 * 1024 * 1024;
const typingMs = 300;

/** The outcome of a dry run, with the file and the form's fields that it was for. */
interface Preview {
  readonly file: File;
  readonly form: string;
  readonly imported?: Imported;
  readonly failure?: string;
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
  const [imported, setImported] = useState<Imported | undefined>(undefined);
  const name = typedName ?? nameFor(file);
  const [{ data: existing }] = useLoad(
    () =>
      db
        .multimap(name)
        .describe()
        .catch(() => undefined),
    [name],
  );

  const inputs = useRef<HTMLDivElement | null>(null);
  const [form, setForm] = useState('{}');
  const [preview, setPreview] = useState<Preview | undefined>(undefined);
  const isFor = (fields: string): boolean => preview?.file === file && preview?.form === fields;
  const isSmall = (file?.size ?? 0) <= previewAtOnceBytes;

  function readForm(): void {
    const element = inputs.current?.closest('form');
    if (element) setForm(JSON.stringify(fieldsOf(element)));
  }
  // The fields change without an event too, when the name turns out to be that of a structure.
  useEffect(readForm);

  async function tryOut(chosen: File, fields: string, signal?: AbortSignal): Promise<Preview> {
    const outcome = await upload(chosen, JSON.parse(fields), token, { dryRun: true, signal }).then(
      (imported) => ({ imported }),
      (error) => ({ failure: messageOf(error) }),
    );
    const tried = { file: chosen, form: fields, ...outcome };
    if (!signal?.aborted) setPreview(tried);
    return tried;
  }

  useEffect(() => {
    if (file === undefined || !isSmall || name === '') return;
    const leaving = new AbortController();
    const timer = setTimeout(() => tryOut(file, form, leaving.signal), typingMs);
    return () => {
      clearTimeout(timer);
      leaving.abort();
    };
  }, [file, form]);

  async function send(fields: Record<string, string>): Promise<void> {
    if (file === undefined) throw new Error('Choose a file, or drop one here.');
    if (!isFor(JSON.stringify(fields)) || preview?.imported === undefined) {
      const tried = await tryOut(file, JSON.stringify(fields));
      // Someone who is quicker than the preview is stopped only if it has something to say.
      if (!isSmall || tried.imported?.detected.notes.length !== 0) return;
    }
    setImported(await upload(file, fields, token));
    location.hash = name;
    refresh();
  }

  const shown = preview?.file === file ? preview : undefined;
  return (
    <Dialog title="Import a file" onClose={onClose}>
      {imported === undefined ? (
        <Form
          submit={isSmall || (isFor(form) && shown?.imported) ? 'Import' : 'Preview'}
          onSubmit={send}
          onCancel={onClose}
        >
          <div class="inputs" ref={inputs} onInput={readForm}>
            <label class="file">
              {file === undefined
                ? 'Choose a CSV, TSV, JSON, JSON Lines or .xlsx file'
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
          </div>
          {shown?.imported && (
            <div aria-busy={!isFor(form)}>
              <ImportReport imported={shown.imported} />
            </div>
          )}
          {shown?.failure && (
            <p class="failure" role="alert">
              {shown.failure}
            </p>
          )}
        </Form>
      ) : (
        <Form submit="Done" onSubmit={async () => onClose()} focused>
          <ImportReport imported={imported} />
        </Form>
      )}
    </Dialog>
  );
}

function nameFor(file: File | undefined): string {
  return (file?.name ?? '')
    .replace(/\.\w+?(?:\.gz)?$/i, '')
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
  fields: Record<string, string>,
  token: string | undefined,
  { dryRun, signal }: { dryRun?: boolean; signal?: AbortSignal } = {},
): Promise<Imported> {
  const { name } = fields;
  if (!namePattern.test(name)) throw new Error('A name has letters, digits and _ . : - and no spaces.');
  const query = queryOf(fields);
  const format = /\.(csv|tsv|json|jsonl|xlsx)(?:\.gz)?$/i.exec(file.name)?.[1].toLowerCase();
  if (format !== undefined && !query.has('format')) query.set('format', format);
  if (dryRun) query.set('dryRun', 'true');
  const headers: Record<string, string> = { 'content-type': 'application/octet-stream' };
  if (token !== undefined) headers.authorization = `Bearer ${token}`;
  const url = `${serverUrl}v1/structures/${name}/import?${query}`;
  const response = await fetch(url, { method: 'POST', headers, body: file, signal });
  const { result, error } = parseJson(await response.text()) as unknown as WireReply<Imported>;
  if (result === undefined)
    throw new Error(error?.message ?? `The import failed with status ${response.status}.`);
  return result;
}
