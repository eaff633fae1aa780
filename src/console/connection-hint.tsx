import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { serverUrl } from './session.js';

/** A socket that works has answered by then. */
const patienceMs = 2000;

const blockedSocket =
  'The server answers over HTTP, but its WebSocket does not get through. If nginx stands in front, it needs:';
const nginxLines = [
  'proxy_http_version 1.1;',
  'proxy_set_header Host $http_host;',
  'proxy_set_header Upgrade $http_upgrade;',
  'proxy_set_header Connection upgrade;',
];

/** Says which setting a proxy lacks. A browser tells nothing of why a WebSocket failed, so it asks over HTTP. */
export function ConnectionHint(): VNode | null {
  const [cause, setCause] = useState<string | undefined>(undefined);
  useEffect(() => {
    const timer = setTimeout(() => diagnose().then(setCause, () => setCause(undefined)), patienceMs);
    return () => clearTimeout(timer);
  }, []);
  if (cause === undefined) return null;
  return (
    <div role="alert">
      <p>{cause}</p>
      {nginxLines.map((line) => (
        <div key={line}>
          <code>{line}</code>
        </div>
      ))}
    </div>
  );
}

/** Undefined if the server is down or loading, which no setting mends. */
async function diagnose(): Promise<string | undefined> {
  const response = await fetch(`${serverUrl}v1/commands`, { method: 'POST', body: '{"op":"ping"}' });
  const { error } = await response.json();
  if (error?.code === 'forbidden') return `The server refuses this page: ${error.message}. For nginx:`;
  return error === undefined || error.code === 'unauthorized' ? blockedSocket : undefined;
}
