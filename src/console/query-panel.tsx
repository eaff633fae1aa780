import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { Client, Description, Json, LiveStatus, Query, ValueQuery } from '../client/index.js';
import type { Family } from '../kinds/registry.js';
import { messageOf } from '../protocol/errors.js';
import { isJsonObject, type JsonObject, parseJson } from '../protocol/json.js';
import { mostWatchedItems } from './loading.js';
import { familyOf, pageOf } from './pages/index.js';
import { ItemTable } from './parts/item-table.js';
import { Value } from './parts/value.js';
import { useSession } from './session.js';
import { countText, prettyText } from './text.js';

interface Answer {
  readonly status: LiveStatus;
  readonly error?: unknown;
  readonly revision?: number;
  /** One of these is set once the answer has come. */
  readonly items?: readonly Json[];
  readonly value?: Json;
}

const mostShownItems = 200;
const fields = ['view', 'steps', 'collect'];
const tooMany = `The result has over ${countText(mostWatchedItems)} items. Add a filter, or a sort and a limit.`;

/** Takes a query on one structure as JSON, and keeps its answer current. */
export function QueryPanel({ description }: { description: Description }): VNode {
  const examples = Object.entries(pageOf(description.kind).queries).map(([title, query]) => ({
    title,
    text: prettyText(query),
  }));
  const [draft, setDraft] = useState(examples[0].text);
  /** A new object for each press of Run, so that the same text can be run again. */
  const [asked, setAsked] = useState<{ text: string } | undefined>(undefined);
  const answer = useAnswer(description, asked);
  function run(text: string, event: Event): void {
    event.preventDefault();
    setDraft(text);
    setAsked({ text });
  }
  return (
    <>
      <form class="query" onSubmit={(event) => run(draft, event)}>
        <textarea
          aria-label="Query"
          rows={Math.min(draft.split('\n').length, 12)}
          value={draft}
          spellcheck={false}
          autocapitalize="off"
          onInput={(event) => setDraft(event.currentTarget.value)}
          onKeyDown={(event) =>
            event.key === 'Enter' && (event.ctrlKey || event.metaKey) && run(draft, event)
          }
        />
        <div class="toolbar">
          <button type="submit" class="primary" title="Ctrl+Enter">
            Run
          </button>
          <small>or try</small>
          {examples.map(({ title, text }) => (
            <button type="button" key={title} onClick={(event) => run(text, event)}>
              {title}
            </button>
          ))}
        </div>
      </form>
      {answer !== undefined && <AnswerSheet {...answer} />}
    </>
  );
}

function AnswerSheet({ status, error, revision, items, value }: Answer): VNode {
  if (error !== undefined) {
    return (
      <p class="failure" role="alert">
        {messageOf(error)}
      </p>
    );
  }
  const facts = [
    items && `${countText(items.length)} ${items.length === 1 ? 'item' : 'items'}`,
    items && items.length > mostShownItems && `the first ${mostShownItems} are shown`,
    revision && `revision ${countText(revision)}`,
  ];
  return (
    <section class="result sheet card" aria-label="Result">
      <p class="summary">
        <span class={status === 'live' ? 'pulse' : 'pulse offline'}>{status}</span>
        <small>{facts.filter(Boolean).join(' · ')}</small>
      </p>
      {items !== undefined && items.length > 0 && <ItemTable items={items.slice(0, mostShownItems)} />}
      {value !== undefined && (
        <output>
          <Value value={value} />
        </output>
      )}
    </section>
  );
}

function useAnswer(description: Description, asked: { text: string } | undefined): Answer | undefined {
  const { db } = useSession();
  const [latest, setLatest] = useState<{ to: object; answer: Answer } | undefined>(undefined);
  useEffect(() => {
    if (asked === undefined) return;
    const leaving = new AbortController();
    const show = (answer: Answer): void => void (leaving.signal.aborted || setLatest({ to: asked, answer }));
    follow(db, description, asked.text, leaving.signal, show).catch((error) =>
      show({ status: 'failed', error }),
    );
    return () => leaving.abort();
  }, [db, asked]);
  return asked && (latest?.to === asked ? latest.answer : { status: 'loading' });
}

/** Shows the answer to a query, at most once a frame, until the signal aborts. */
async function follow(
  db: Client,
  { name, kind }: Description,
  text: string,
  signal: AbortSignal,
  show: (answer: Answer) => void,
): Promise<void> {
  const { view, steps, collect } = queryIn(text);
  // The server checks the parts. A handle gives a `Query` for a read of items, and a `ValueQuery` for any other.
  const handles = db as unknown as Record<Family, (name: string) => { query(view: Json): Query<Json> }>;
  const read = handles[familyOf(kind)](name).query(view);
  const listsItems = 'apply' in read;
  if (!listsItems && (steps ?? collect) !== undefined) {
    throw new Error('That view does not list items, so it takes no steps and no collect.');
  }
  const query = listsItems && steps !== undefined ? read.apply(steps as never) : read;
  const isList = listsItems && collect === undefined;
  if (isList && (await query.limit(mostWatchedItems + 1).size({ signal })) > mostWatchedItems) {
    throw new Error(tooMany);
  }
  const asked = collect === undefined ? query : query.collect(collect as 'size');
  const live = (asked as ValueQuery<Json>).watch({ signal });
  let isDue = false;
  live.subscribe(() => {
    if (!isDue) requestAnimationFrame(draw);
    isDue = true;
  });
  function draw(): void {
    isDue = false;
    const { status, error, revision } = live;
    const shown = live.getSnapshot();
    if (!isList) show({ status, error, revision, value: shown });
    else if ((shown as Json[]).length <= mostWatchedItems)
      show({ status, error, revision, items: shown as Json[] });
    else {
      show({ status: 'failed', error: new Error(tooMany) });
      live.close();
    }
  }
}

function queryIn(text: string): JsonObject {
  const query = parseJson(text);
  if (!isJsonObject(query) || !isJsonObject(query.view) || typeof query.view.op !== 'string') {
    throw new Error('A query is an object with a view, such as {"view":{"op":"size"}}.');
  }
  const stray = Object.keys(query).find((field) => !fields.includes(field));
  if (stray !== undefined) throw new Error(`A query takes view, steps and collect, but not ${stray}.`);
  if (query.steps !== undefined && !Array.isArray(query.steps)) throw new Error('steps must be an array.');
  if (isJsonObject(query.collect) && 'into' in query.collect) {
    throw new Error('into writes a structure, so it cannot be watched. Run it as a command below.');
  }
  return query;
}
