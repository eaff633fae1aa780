import { useClient, useLive } from 'manymap/react';
import { Avatar, clockTime, Failure, useAction } from './parts.js';

type Message = { id: string; by: string; text: string; at: number };

export const rooms = ['lobby', 'ideas', 'help'];

/** Each room is a key of a list multimap. The grant lets a user write only messages under their own name. */
export function Chat({ me, room }: { me: string; room: string }) {
  const chat = useClient().multimap<string, Message>('club:chat');
  const { items, status, error } = useLive(chat.query({ op: 'get', key: room, descending: true }).limit(50));
  const [failure, act] = useAction();

  // While the server is away the client holds a message back, and then delivers it exactly once.
  function send(form: FormData) {
    const text = String(form.get('text')).trim();
    if (text !== '') act(() => chat.put(room, { id: crypto.randomUUID(), by: me, text, at: Date.now() }));
  }

  return (
    <section className="chat card" aria-label="Chat">
      <header>
        <h2># {room}</h2>
        <output className={status}>{status}</output>
      </header>
      {/* The newest message comes first, and the style sheet stacks them from the bottom. */}
      <ol key={room}>
        {items.map(({ id, by, text, at }) => (
          <li key={`${by} ${id}`} className={by === me ? 'mine' : undefined}>
            <Avatar name={by} />
            <div>
              <b>{by}</b> <time>{clockTime(Number(at))}</time>
              <p>{text}</p>
            </div>
          </li>
        ))}
        {status === 'live' && items.length === 0 && <li className="empty">Nobody has spoken here yet.</li>}
      </ol>
      <Failure text={failure ?? error?.message} />
      <form action={send}>
        <input
          name="text"
          aria-label="Message"
          placeholder={`Message #${room}`}
          maxLength={500}
          autoComplete="off"
        />
        <button type="submit" className="primary">
          Send
        </button>
      </form>
    </section>
  );
}
