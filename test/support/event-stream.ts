import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { cleanUp, eventually, type Loose } from './server.js';

/** Reads server-sent events. It is closed for you. */
export async function openEvents(url: string, headers: Record<string, string> = {}) {
  const request = get(url, { headers, agent: false });
  request.on('error', () => request.destroy());
  cleanUp(() => request.destroy());
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  /** Events that `next` has not taken. */
  const events: { id: string | undefined; data: Loose }[] = [];
  let comments = 0;
  let unfinished = '';
  response.setEncoding('utf8').on('data', (text) => {
    const blocks = (unfinished + text).split('\n\n');
    unfinished = blocks.pop() ?? '';
    for (const block of blocks) {
      const field = (name: string) =>
        block
          .split('\n')
          .find((line) => line.startsWith(`${name}:`))
          ?.slice(name.length + 1)
          .trim();
      const data = field('data');
      if (data === undefined) comments++;
      else events.push({ id: field('id'), data: JSON.parse(data) });
    }
  });
  response.on('error', () => request.destroy());
  const closed = new Promise<void>((resolve) => response.on('close', resolve));
  const next = () =>
    eventually(() => {
      const event = events.shift();
      if (event === undefined) throw new Error('no event came');
      return event;
    });
  return { response, events, closed, next, comments: () => comments, close: () => request.destroy() };
}
