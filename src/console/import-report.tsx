import type { VNode } from 'preact';
import type { Json } from '../client/index.js';
import { stringifyJson } from '../protocol/json.js';
import { countText, shortened } from './text.js';

/** The server's answer to an import. Only a dry run has a `preview`. */
export interface Imported {
  readonly items: number;
  readonly size: number;
  readonly first?: Json;
  readonly preview?: readonly Json[];
  readonly detected: { readonly notes: readonly string[]; readonly [trait: string]: unknown };
}

export function ImportReport({ imported }: { imported: Imported }): VNode {
  const { items, size, first = null, preview, detected } = imported;
  const { notes, ...found } = detected;
  const traits = preview === undefined ? { ...found, 'first item': first } : found;
  return (
    <section class="report" role="status" aria-label={preview === undefined ? 'Result' : 'Preview'}>
      {preview === undefined ? (
        <p>
          Items read: {countText(items)}. The structure now holds {countText(size)}.
        </p>
      ) : (
        <p>
          <strong>Preview.</strong> Items in the file: {countText(items)}. The structure would hold{' '}
          {countText(size)}. Nothing is stored yet.
        </p>
      )}
      {notes.map((note) => (
        <p class="caution" key={note}>
          <strong>Note:</strong> {note}
        </p>
      ))}
      {preview !== undefined && preview.length > 0 && (
        <ol class="first-items" aria-label="First items">
          {preview.map((item, at) => (
            <li key={at}>{shortened(stringifyJson(item))}</li>
          ))}
        </ol>
      )}
      <dl class="traits">
        {Object.entries(traits).map(([trait, value]) => (
          <div key={trait}>
            <dt>{trait}</dt>
            <dd>{shortened(stringifyJson(value))}</dd>
          </div>
        ))}
      </dl>
    </section>
  );
}
