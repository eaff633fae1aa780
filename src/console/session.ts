import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import type { Client } from '../client/index.js';

export interface ConsoleSession {
  readonly db: Client;
  readonly token: string | undefined;
  /** Rises whenever the user has done something that may change what is shown. */
  readonly edits: number;
  /** Runs the user's action, shows its error if it fails, and answers whether it succeeded. */
  act(action: () => Promise<unknown>): Promise<boolean>;
  refresh(): void;
}

/** The folder of the page, so that the console also works under a prefix. */
export const serverUrl = new URL('.', location.href).href;

export const SessionContext = createContext<ConsoleSession | undefined>(undefined);

export function useSession(): ConsoleSession {
  return useContext(SessionContext) as ConsoleSession;
}
