import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { pageOf, pages } from './pages/index.js';
import { Dialog } from './parts/dialog.js';
import { Choice, Field, Form } from './parts/form.js';
import { useSession } from './session.js';

const kindChoices = pages.flatMap(({ kinds }) =>
  Object.entries(kinds).map(([kind, holds]): [string, string] => [kind, `${kind}: ${holds}`]),
);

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
  const [kind, setKind] = useState(kindChoices[0][0]);
  const { OptionFields } = pageOf(kind);
  return (
    <>
      <Choice name="kind" label="Kind" choices={kindChoices} onChange={setKind} />
      <OptionFields />
    </>
  );
}

export function definitionOf(fields: Record<string, string>): { kind: string; options: object } {
  return { kind: fields.kind, options: pageOf(fields.kind).optionsOf(fields) };
}
