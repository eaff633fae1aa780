import type { VNode } from 'preact';
import { useEffect, useMemo, useState } from 'preact/hooks';
import { hasCode } from '../client/errors.js';
import { connect } from '../client/index.js';
import { messageOf } from '../protocol/errors.js';
import { ConnectionHint } from './connection-hint.js';
import { useSamples } from './figures.js';
import { Field, Form } from './parts/form.js';
import { type ConsoleSession, SessionContext, serverUrl } from './session.js';
import { Workspace } from './workspace.js';

const tokenKey = 'manymap-token';

export function App(): VNode {
  const [token, setToken] = useState(sessionStorage.getItem(tokenKey) ?? undefined);
  const [edits, setEdits] = useState(0);
  const [failure, setFailure] = useState<string | undefined>(undefined);
  const db = useMemo(() => connect(serverUrl, { token, timeoutMs: 15_000 }), [token]);
  useEffect(() => () => db.close({ timeoutMs: 0 }), [db]);

  const refresh = (): void => setEdits((count) => count + 1);
  async function act(action: () => Promise<unknown>): Promise<boolean> {
    setFailure(undefined);
    try {
      await action();
      return true;
    } catch (error) {
      setFailure(messageOf(error));
      return false;
    } finally {
      refresh();
    }
  }
  function keepToken(given: string | undefined): void {
    if (given === undefined) sessionStorage.removeItem(tokenKey);
    else sessionStorage.setItem(tokenKey, given);
    setToken(given);
  }

  const session: ConsoleSession = { db, token, edits, act, refresh };
  return (
    <SessionContext.Provider value={session}>
      <Entrance key={token} onToken={keepToken} />
      {failure !== undefined && (
        <div class="toast" role="alert">
          <span>{failure}</span>
          <button type="button" onClick={() => setFailure(undefined)}>
            Dismiss
          </button>
        </div>
      )}
    </SessionContext.Provider>
  );
}

/** Shows the workspace once the server has answered, or asks for a token if it wants one. */
function Entrance({ onToken }: { onToken(token: string | undefined): void }): VNode {
  const { data: samples, error } = useSamples();
  if (hasCode(error, 'unauthorized')) return <TokenForm onToken={onToken} />;
  if (samples === undefined) {
    return (
      <div class="entrance">
        <p role="status">{error === undefined ? 'Connecting…' : `Still connecting. ${messageOf(error)}`}</p>
        <ConnectionHint />
      </div>
    );
  }
  return <Workspace samples={samples} offline={error !== undefined} onSignOut={() => onToken(undefined)} />;
}

function TokenForm({ onToken }: { onToken(token: string): void }): VNode {
  async function signIn(fields: Record<string, string>): Promise<void> {
    const token = fields.token.trim();
    const trial = connect(serverUrl, { token, retry: false });
    await trial.ping().finally(() => trial.close());
    onToken(token);
  }
  return (
    <main class="entrance card">
      <h1 class="brand">
        <img src="console/icon.svg" alt="" /> Manymap
      </h1>
      <Form submit="Sign in" onSubmit={signIn}>
        <Field name="token" label="Token" secret required focused hint="It is kept until this tab closes." />
      </Form>
    </main>
  );
}
