import { ManymapProvider } from 'manymap/react';
import { StrictMode, useState } from 'react';
import { createRoot } from 'react-dom/client';
import { Bookings } from './bookings.js';
import { Chat, rooms } from './chat.js';
import { leave, Online } from './online.js';
import { Avatar, Failure, useAction } from './parts.js';
import { Scores } from './scores.js';
import { type Session, sessionOf, tokenFor } from './session.js';
import './style.css';

function App() {
  const [session, setSession] = useState(() => {
    const name = sessionStorage.getItem('name');
    return name === null ? undefined : sessionOf(name);
  });
  async function signIn(name: string) {
    await tokenFor(name);
    sessionStorage.setItem('name', name);
    setSession(sessionOf(name));
  }
  function signOut(ending: Session) {
    sessionStorage.removeItem('name');
    setSession(undefined);
    leave(ending.db, ending.name);
    ending.db.close();
  }
  if (session === undefined) return <SignIn onName={signIn} />;
  return (
    <ManymapProvider client={session.db}>
      <Club me={session.name} onSignOut={() => signOut(session)} />
    </ManymapProvider>
  );
}

function SignIn({ onName }: { onName(name: string): Promise<void> }) {
  const [failure, act] = useAction();
  return (
    <form className="sign-in card" action={(form) => act(() => onName(String(form.get('name')).trim()))}>
      <h1>Clubhouse</h1>
      <p>
        Chat, climb the table and book the studio. Open a second tab under another name to see it all move.
      </p>
      <input name="name" aria-label="Your name" placeholder="Your name" maxLength={20} required />
      <button type="submit" className="primary">
        Come in
      </button>
      <Failure text={failure} />
    </form>
  );
}

function Club({ me, onSignOut }: { me: string; onSignOut(): void }) {
  const [room, setRoom] = useState(rooms[0]);
  return (
    <div className="club">
      <aside className="side">
        <h1>Clubhouse</h1>
        <nav aria-label="Rooms">
          <h2>Rooms</h2>
          {rooms.map((each) => (
            <button type="button" key={each} aria-pressed={each === room} onClick={() => setRoom(each)}>
              # {each}
            </button>
          ))}
        </nav>
        <Online me={me} />
        <footer>
          <Avatar name={me} />
          <b className="name">{me}</b>
          <button type="button" className="sign-out" onClick={onSignOut}>
            Sign out
          </button>
        </footer>
      </aside>
      <Chat me={me} room={room} />
      <Scores me={me} />
      <Bookings me={me} />
    </div>
  );
}

createRoot(document.getElementById('root') as HTMLElement).render(
  <StrictMode>
    <App />
  </StrictMode>,
);
