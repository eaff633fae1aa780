import type { Client } from 'manymap/client';
import { useClient, useLive } from 'manymap/react';
import { useEffect } from 'react';
import { Avatar } from './parts.js';

const onlineIn = (db: Client) => db.multimap<string, string>('club:online');

export function leave(db: Client, name: string): void {
  onlineIn(db).remove('everyone', name).catch(console.warn);
}

/** Each browser keeps writing its user's name with a deadline, so one that vanishes drops out by itself. */
export function Online({ me }: { me: string }) {
  const db = useClient();
  const { items, status } = useLive(onlineIn(db).query({ op: 'get', key: 'everyone' }).sort());
  useEffect(() => {
    if (status !== 'live') return;
    const stay = () => onlineIn(db).put('everyone', me, { ttlMs: 15_000 }).catch(console.warn);
    stay();
    const timer = setInterval(stay, 5000);
    return () => clearInterval(timer);
  }, [db, me, status]);

  return (
    <section className="online" aria-label="Online">
      <h2>Online · {items.length}</h2>
      <ul>
        {items.map((name) => (
          <li key={name}>
            <Avatar name={name} />
            {name}
          </li>
        ))}
      </ul>
    </section>
  );
}
