import type { ComponentProps, VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { namePattern } from '../protocol/names.js';
import { CommandPanel } from './command-panel.js';
import { CreateDialog } from './create-dialog.js';
import { Figures } from './figures.js';
import { ImportDialog } from './import-dialog.js';
import { StructurePage } from './pages/structure-page.js';
import { useSession } from './session.js';
import { Sidebar, useListing } from './sidebar.js';

interface WorkspaceProps extends Pick<ComponentProps<typeof Figures>, 'samples'> {
  offline: boolean;
  onSignOut(): void;
}

type Opened = { readonly type: 'create' } | { readonly type: 'import'; readonly file?: File } | undefined;

export function Workspace({ samples, offline, onSignOut }: WorkspaceProps): VNode {
  const { token } = useSession();
  const selected = useSelectedName();
  const [prefix, setPrefix] = useState('');
  const listing = useListing(prefix);
  const [opened, setOpened] = useState<Opened>(undefined);
  const dragging = useFileDrop((file) => setOpened({ type: 'import', file }));
  useShortcuts();

  const close = (): void => setOpened(undefined);
  const actions = (
    <div class="actions">
      <button type="button" class="primary" data-shortcut="n" onClick={() => setOpened({ type: 'create' })}>
        New structure
      </button>
      <button type="button" data-shortcut="i" onClick={() => setOpened({ type: 'import' })}>
        Import
      </button>
    </div>
  );
  return (
    <div class={dragging ? 'workspace dragging' : 'workspace'}>
      <header>
        <h1 class="brand">
          <img src="console/icon.svg" alt="" /> Manymap <small>{samples[samples.length - 1].version}</small>
        </h1>
        <Figures samples={samples} locks={listing?.structures.filter(({ locked }) => locked).length ?? 0} />
        <span class={offline ? 'status offline' : 'status'} role="status">
          {offline ? 'Reconnecting' : 'Live'}
        </span>
        {token !== undefined && (
          <button type="button" onClick={onSignOut}>
            Sign out
          </button>
        )}
      </header>
      <Sidebar listing={listing} selected={selected} onPrefix={setPrefix}>
        {actions}
      </Sidebar>
      <main>
        {selected === undefined ? (
          <Welcome />
        ) : (
          <>
            <a class="back" href="#/">
              ‹ Structures
            </a>
            <StructurePage key={selected} name={selected} />
          </>
        )}
      </main>
      <CommandPanel selected={selected} />
      {opened?.type === 'create' && <CreateDialog onClose={close} />}
      {opened?.type === 'import' && (
        <ImportDialog key={opened.file} dropped={opened.file} selected={selected} onClose={close} />
      )}
    </div>
  );
}

function Welcome(): VNode {
  const shortcuts = [
    ['n', 'New structure'],
    ['i', 'Import a file'],
    ['s', 'Find a structure'],
    ['/', 'Find within it'],
    ['a', 'Add to it'],
    ['q', 'Query it'],
    ['c', 'Run a command'],
  ];
  return (
    <section class="welcome">
      <h2>Watch your data change</h2>
      <p>Choose a structure, make a new one, or drop a CSV, TSV or JSON file anywhere on this page.</p>
      <ul>
        {shortcuts.map(([key, meaning]) => (
          <li key={key}>
            <kbd>{key}</kbd> {meaning}
          </li>
        ))}
      </ul>
    </section>
  );
}

/** The structure that the address names after its `#`. */
function useSelectedName(): string | undefined {
  const [hash, setHash] = useState(location.hash);
  useListeners({ hashchange: () => setHash(location.hash) });
  const name = hash.slice(1);
  return namePattern.test(name) ? name : undefined;
}

/** Answers whether a file is being dragged over the page. */
function useFileDrop(onFile: (file: File) => void): boolean {
  const [dragging, setDragging] = useState(false);
  useListeners({
    dragover(event) {
      if (!event.dataTransfer?.types.includes('Files')) return;
      event.preventDefault();
      setDragging(true);
    },
    dragleave: () => setDragging(false),
    drop(event) {
      setDragging(false);
      const file = event.dataTransfer?.files[0];
      if (file === undefined) return;
      event.preventDefault();
      onFile(file);
    },
  });
  return dragging;
}

/** Outside a field, a key presses or focuses the control that has it as its `data-shortcut`. */
function useShortcuts(): void {
  useListeners({
    keydown(event) {
      if (event.ctrlKey || event.metaKey || event.altKey || document.querySelector('dialog[open]')) return;
      const field = (event.target as Element).closest?.<HTMLElement>('input, textarea, select');
      if (event.key === 'Escape') field?.blur();
      if (field) return;
      const control = document.querySelector<HTMLElement>(`[data-shortcut="${CSS.escape(event.key)}"]`);
      if (control === null) return;
      event.preventDefault();
      control.focus();
      control.click();
    },
  });
}

function useListeners(
  listeners: { [Type in keyof WindowEventMap]?: (event: WindowEventMap[Type]) => void },
): void {
  useEffect(() => {
    const leaving = new AbortController();
    for (const [type, listener] of Object.entries(listeners)) {
      addEventListener(type, listener as EventListener, { signal: leaving.signal });
    }
    return () => leaving.abort();
  }, []);
}
