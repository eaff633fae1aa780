import { ConnectionError, ManymapError } from '../../src/client/index.js';

/** What the caller of a write was told, and so how often it may have taken effect. */
const effectsAllowed = { done: [1], unsent: [0], refused: [0], unknown: [0, 1] };

type Verdict = keyof typeof effectsAllowed;

interface Entry {
  readonly mark: string;
  readonly caller: string;
  /** The places at which the write leaves its mark: at all of them, or at none. */
  readonly places: readonly string[];
  verdict: Verdict;
  error?: string;
}

function verdictOf(error: unknown): Verdict {
  if (error instanceof ManymapError) return 'refused';
  return error instanceof ConnectionError && !error.sent ? 'unsent' : 'unknown';
}

/** Every write of a run. Each leaves a mark of its own, so what became of it can be counted afterwards. */
export class Ledger {
  private readonly entries: Entry[] = [];

  /** Makes a write with a new mark, and notes what its caller is told. Resolves to whether it was done. */
  record(caller: string, label: string, places: string[], write: (mark: string) => Promise<unknown>) {
    const entry: Entry = { mark: `${label}-${this.entries.length}`, caller, places, verdict: 'unknown' };
    this.entries.push(entry);
    return write(entry.mark).then(
      () => {
        entry.verdict = 'done';
        return true;
      },
      (error) => {
        entry.verdict = verdictOf(error);
        entry.error = String(error);
        return false;
      },
    );
  }

  counts() {
    const counts = { done: 0, unsent: 0, refused: 0, unknown: 0 };
    for (const { verdict } of this.entries) counts[verdict]++;
    return counts;
  }

  /** `stored` has the marks that each place holds. Those of `orderedPlaces` are in the order they came. */
  violations(stored: Record<string, string[]>, orderedPlaces: string[]) {
    const found: string[] = [];
    const positions = new Map<string, number[]>();
    for (const [place, marks] of Object.entries(stored)) {
      for (const [at, mark] of marks.entries())
        positions.set(`${place} ${mark}`, [...(positions.get(`${place} ${mark}`) ?? []), at]);
    }
    const latest = new Map<string, number>();
    for (const { mark, caller, places, verdict, error } of this.entries) {
      const effects = places.map((place) => positions.get(`${place} ${mark}`) ?? []);
      const counts = effects.map(({ length }) => length);
      if (!counts.every((count) => count === counts[0] && effectsAllowed[verdict].includes(count))) {
        found.push(
          `${mark} of ${caller} was ${verdict} (${error}), but took effect ${counts} times in ${places}`,
        );
      } else if (verdict === 'done' && orderedPlaces.includes(places[0])) {
        const sequence = `${caller} ${places[0]}`;
        if (effects[0][0] < (latest.get(sequence) ?? 0))
          found.push(`${mark} of ${caller} passed an earlier write`);
        latest.set(sequence, effects[0][0]);
      }
    }
    return found;
  }
}
