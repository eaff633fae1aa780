import { useClient, useLive } from 'manymap/react';
import { clockTime, Failure, useAction } from './parts.js';

const hours = [9, 10, 11, 12, 13, 14, 15, 16];

function tomorrowAt(hour: number): Date {
  const now = new Date();
  return new Date(now.getFullYear(), now.getMonth(), now.getDate() + 1, hour);
}

function between(from: number, to: number) {
  return { gte: tomorrowAt(from).toISOString(), lt: tomorrowAt(to).toISOString() };
}

/** A range map from stretches of time to names. The grant lets a user change only the entries with their own. */
export function Bookings({ me }: { me: string }) {
  const bookings = useClient().rangeMap<string, string>('club:bookings');
  const { items } = useLive(bookings.query({ op: 'entries', range: between(0, 24) }));
  const [failure, act] = useAction();

  // With `merge: 'error'`, of two users who press at once exactly one gets the slot.
  const book = (hour: number) =>
    bookings.put(between(hour, hour + 1), me, { merge: 'error' }).catch((error) => {
      throw error.code === 'conflict' ? new Error('Someone else was quicker.') : error;
    });

  return (
    <section className="bookings card" aria-label="Bookings">
      <header>
        <h2>Book the studio</h2>
        <small>Tomorrow</small>
      </header>
      <div className="slots">
        {hours.map((hour) => {
          const slot = between(hour, hour + 1);
          // The view is clipped to one day, so each range has both ends. Instants in UTC compare as text.
          const holder = items.find(
            ([{ gt, gte, lt, lte }]) => String(gte ?? gt) < slot.lt && String(lt ?? lte) > slot.gte,
          )?.[1];
          return (
            <button
              type="button"
              key={hour}
              aria-pressed={holder === me}
              disabled={holder !== undefined && holder !== me}
              onClick={() => act(() => (holder === me ? bookings.remove(slot) : book(hour)))}
            >
              <b>{clockTime(tomorrowAt(hour))}</b> <small>{holder ?? 'free'}</small>
            </button>
          );
        })}
      </div>
      <Failure text={failure} />
    </section>
  );
}
