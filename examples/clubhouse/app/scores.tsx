import { useClient, useLive } from 'manymap/react';
import { useState } from 'react';
import { Avatar, Failure, useAction } from './parts.js';
import { roll } from './session.js';

/** The server keeps the column in order of value, so a page and a rank stay cheap however many play. */
export function Scores({ me }: { me: string }) {
  const scores = useClient().table<string, 'points', number>('club:scores');
  const column = scores.query({ op: 'column', column: 'points', byValue: true, descending: true });
  const { items: top } = useLive(column.limit(10));
  const { value: players } = useLive(column.collect('size'));
  const { value: rank } = useLive(scores.query({ op: 'rank', row: me, column: 'points', descending: true }));
  const [rolled, setRolled] = useState<number>();
  const [failure, act] = useAction();

  return (
    <section className="scores card" aria-label="Top ten">
      <header>
        <h2>Top ten</h2>
        <small>
          {typeof rank === 'number' ? `You are #${rank + 1} of ${players}` : 'Roll to get a rank'}
        </small>
      </header>
      <ol>
        {top.map(([name, points]) => (
          <li key={name} className={name === me ? 'mine' : undefined}>
            <Avatar name={name} />
            <b className="name">{name}</b>
            <span className="bar" style={{ width: `${(points / top[0][1]) * 30}%` }} />
            <data value={points}>{points}</data>
          </li>
        ))}
        {top.length === 0 && <li className="empty">Nobody has scored yet.</li>}
      </ol>
      <Failure text={failure} />
      <footer>
        <button type="button" className="primary" onClick={() => act(() => roll(me).then(setRolled))}>
          Roll the die
        </button>
        {rolled !== undefined && <small>You rolled a {rolled}.</small>}
      </footer>
    </section>
  );
}
