import { textWritten } from '../../collections/followers.js';
import type { Items } from '../../collections/items.js';
import {
  aboveAll,
  belowAll,
  type Domain,
  intersection,
  isEmpty,
  type Range,
} from '../../collections/ranges/range.js';
import type { Changes, Follower, View } from '../../collections/view.js';
import { stepsPerYield } from '../../collections/work.js';
import type { Bytes, ByteWriter } from '../../protocol/bytes.js';
import type { Entry } from './entry-store.js';
import type { RangeMap, RangeMapChange } from './range-map.js';

/** An item of a view: an entry, or a gap, which has no value. */
type Piece = Range & { readonly value?: Bytes };

interface Listing {
  /** The pieces that meet a window, unclipped. Some may be empty. */
  within(map: RangeMap, window: Range, reversed: boolean): Iterable<Piece>;
  /** The pieces near an entry, without it and with it. */
  around(map: RangeMap, entry: Entry): readonly [absent: readonly Piece[], present: readonly Piece[]];
}

export const entries: Listing = {
  within: (map, window, reversed) => map.within(window, reversed),
  around: (_, entry) => [[], [entry]],
};

export const gaps: Listing = {
  *within(map, window, reversed) {
    let rest = window;
    for (const { lower, upper } of map.within(window, reversed)) {
      yield reversed ? { lower: upper, upper: rest.upper } : { lower: rest.lower, upper: lower };
      rest = reversed ? { lower: rest.lower, upper: lower } : { lower: upper, upper: rest.upper };
    }
    yield rest;
  },
  around({ store }, entry) {
    const lower = store.startingBelow(entry.lower, false)?.upper ?? belowAll;
    const upper = store.startingFrom(entry.upper)?.lower ?? aboveAll;
    return [
      [{ lower, upper }],
      [
        { lower, upper: entry.lower },
        { lower: entry.upper, upper },
      ],
    ];
  },
};

export function writePiece(out: ByteWriter, domain: Domain, piece: Piece): void {
  if (piece.value !== undefined) out.ascii('[');
  domain.write(out, piece);
  if (piece.value === undefined) return;
  out.ascii(',');
  out.bytes(piece.value);
  out.ascii(']');
}

/** A listing clipped to windows, which are in order and apart. */
export function viewOf(listing: Listing, windows: readonly Range[], reversed: boolean): View<RangeMap> {
  const range = { lower: windows[0].lower, upper: windows[windows.length - 1].upper };
  function* piecesOf(map: RangeMap): Generator<Piece, void, void> {
    for (const window of reversed ? windows.toReversed() : windows)
      for (const piece of listing.within(map, window, reversed)) yield clipped(piece, window);
  }
  return {
    ordered: false,
    topic: () => ({ type: 'range', axis: 0, range }),
    items: (map) => itemsOf(map.domain, piecesOf(map)),
    follow: (map, changes) => follow(map, listing, windows, changes),
  };
}

function clipped(piece: Piece, window: Range): Piece {
  return { ...intersection(piece, window), value: piece.value };
}

function itemsOf(domain: Domain, pieces: Iterator<Piece, void, void>): Items {
  let piece: Piece | undefined;
  return {
    seek() {
      for (let steps = 0; piece === undefined || isEmpty(piece); steps++) {
        if (steps === stepsPerYield) return 'busy';
        const next = pieces.next();
        if (next.done) return 'end';
        piece = next.value;
      }
      return 'item';
    },
    write(out) {
      writePiece(out, domain, piece as Piece);
      piece = undefined;
      return true;
    },
  };
}

function follow(
  map: RangeMap,
  listing: Listing,
  windows: readonly Range[],
  changes: Changes,
): Follower<RangeMapChange> {
  const textsOf = (pieces: readonly Piece[]): string[] =>
    pieces
      .flatMap((piece) => windows.map((window) => clipped(piece, window)))
      .filter((piece) => !isEmpty(piece))
      .map((piece) => textWritten((out) => writePiece(out, map.domain, piece), undefined));

  return {
    changing({ entry, comes }) {
      if (changes.overflowed) return;
      const [without, including] = listing.around(map, entry);
      for (const old of textsOf(comes ? without : including)) changes.change(old, undefined);
      for (const item of textsOf(comes ? including : without)) changes.change(undefined, item);
    },
    cleared() {
      for (const item of textsOf(listing === gaps ? windows : [])) changes.change(undefined, item);
    },
    settle() {},
  };
}
