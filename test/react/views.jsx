// What both the server and the browser render in react.test.ts.
import { ManymapProvider, useClient, useLive } from 'manymap/react';
import { StrictMode } from 'react';

/** Every text that was rendered, in order. */
export const rendered = [];

/** `ask` builds a new query at each render, as a user's component does. */
function View({ ask, options }) {
  const { items, value, status, error, retry } = useLive(ask(useClient()), options);
  const text = [status, JSON.stringify(items), JSON.stringify(value), error?.code]
    .filter((part) => part !== undefined)
    .join(' ');
  rendered.push(text);
  return (
    <button type="button" onClick={retry}>
      {text}
    </button>
  );
}

export function Page({ client, views }) {
  return (
    <StrictMode>
      <ManymapProvider client={client}>
        {Object.entries(views).map(([key, props]) => (
          <View key={key} {...props} />
        ))}
      </ManymapProvider>
    </StrictMode>
  );
}
