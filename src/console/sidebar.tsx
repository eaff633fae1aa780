import type { ComponentChildren, VNode } from 'preact';
import type { Description } from '../client/index.js';
import { useInterval, useLoad } from './loading.js';
import { pageOf } from './pages/index.js';
import { useSession } from './session.js';
import { countText } from './text.js';

interface StructureList {
  readonly structures: readonly Description[];
  readonly more: boolean;
}

const mostListed = 200;

export function useListing(prefix: string): StructureList | undefined {
  const { db } = useSession();
  const [{ data }, reload] = useLoad(async () => {
    const { result, cursor } = await db.command<Description[]>({ op: 'list', prefix, limit: mostListed });
    return { structures: result, more: cursor !== undefined };
  }, [prefix]);
  // A list that is cut short leaves a cursor on the server, so it is asked for less often.
  useInterval(reload, data?.more ? 10_000 : 1000);
  return data;
}

interface SidebarProps {
  listing: StructureList | undefined;
  selected: string | undefined;
  onPrefix(prefix: string): void;
  children: ComponentChildren;
}

export function Sidebar({ listing, selected, onPrefix, children }: SidebarProps): VNode {
  return (
    <nav aria-label="Structures">
      {children}
      <input
        type="search"
        aria-label="Find a structure"
        placeholder="Name starts with…"
        maxLength={128}
        data-shortcut="s"
        onInput={(event) => onPrefix(event.currentTarget.value)}
      />
      <ul>
        {listing?.structures.map(({ name, kind, size, locked }) => (
          <li key={name}>
            <a
              href={`#${name}`}
              title={`${name}: ${kind}`}
              aria-current={name === selected ? 'page' : undefined}
            >
              <svg viewBox="0 0 16 16" aria-hidden="true">
                <path d={pageOf(kind).icon} />
              </svg>
              <span class="name">{name}</span>
              {locked && <span class="badge locked">locked</span>}
              {size !== undefined && <small>{countText(size)}</small>}
            </a>
          </li>
        ))}
      </ul>
      {listing?.structures.length === 0 && <p class="note">No structures.</p>}
      {listing?.more && <p class="note">The first {mostListed}. Type a name to find others.</p>}
    </nav>
  );
}
