import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Kind } from '../kinds/registry.js';
import { domains, type EquivalenceOption } from '../protocol/options.js';
import { Dialog } from './parts/dialog.js';
import { Check, Choice, Field, Form } from './parts/form.js';
import { useSession } from './session.js';

const kindLabels: Readonly<Record<Kind, string>> = {
  HashMultimap: 'HashMultimap: a set of values for each key',
  ListMultimap: 'ListMultimap: a list of values for each key',
  LinkedListMultimap: 'LinkedListMultimap: lists, in one order across keys',
  Table: 'Table: a value for each row and column',
  TreeTable: 'TreeTable: a table with sorted rows and columns',
  RangeSet: 'RangeSet: ranges that merge',
};

export function CreateDialog({ onClose }: { onClose(): void }): VNode {
  const { db, refresh } = useSession();
  async function create(fields: Record<string, string>): Promise<void> {
    await db.command({ op: 'create', name: fields.name, ...definitionOf(fields) });
    location.hash = fields.name;
    refresh();
    onClose();
  }
  return (
    <Dialog title="New structure" onClose={onClose}>
      <Form submit="Create" onSubmit={create} onCancel={onClose}>
        <Field name="name" label="Name" required focused />
        <DefinitionFields />
      </Form>
    </Dialog>
  );
}

/** The fields that `definitionOf` reads. */
export function DefinitionFields(): VNode {
  const [kind, setKind] = useState('HashMultimap');
  return (
    <>
      <Choice name="kind" label="Kind" choices={Object.entries(kindLabels)} onChange={setKind} />
      {kind === 'RangeSet' ? (
        <Choice name="domain" label="Domain" choices={domains.map((domain) => [domain, domain])} />
      ) : (
        <details>
          <summary>Equivalences and index</summary>
          <Field
            name="keyEquivalence"
            label="Key equivalence"
            placeholder="exact, caseInsensitive or a path like /id"
          />
          <Field
            name="valueEquivalence"
            label="Value equivalence"
            placeholder="exact, caseInsensitive or a path like /id"
          />
          <Check name="indexValues" label="Index the values, for quick reverse lookups" />
        </details>
      )}
    </>
  );
}

export function definitionOf(fields: Record<string, string>): { kind: string; options: object } {
  const { kind, domain } = fields;
  if (kind === 'RangeSet') return { kind, options: { domain } };
  const keyEquivalence = equivalenceOf(fields.keyEquivalence);
  const valueEquivalence = equivalenceOf(fields.valueEquivalence);
  return { kind, options: { keyEquivalence, valueEquivalence, indexValues: 'indexValues' in fields } };
}

function equivalenceOf(text: string): EquivalenceOption {
  return text.startsWith('/') ? { path: text } : ((text || 'exact') as EquivalenceOption);
}
