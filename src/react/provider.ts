import { createContext, createElement, type ReactElement, type ReactNode, useContext } from 'react';
import type { Client } from '../client/index.js';

const ClientContext = createContext<Client | undefined>(undefined);

/** Hands a client to the components below it. Closing the client is left to whoever made it. */
export function ManymapProvider(props: { client: Client; children?: ReactNode }): ReactElement {
  return createElement(ClientContext.Provider, { value: props.client }, props.children);
}

/** The client of the nearest `ManymapProvider`. */
export function useClient(): Client {
  const client = useContext(ClientContext);
  if (client === undefined) throw new Error('useClient needs a <ManymapProvider client={…}> above it');
  return client;
}
