import type { Items } from '../../collections/items.js';
import { Pace, stepsFor, stepsPerYield, type Work } from '../../collections/work.js';
import { ByteWriter, lengthOf } from '../../protocol/bytes.js';
import { parseCanonical, writeCanonical } from '../../protocol/canonical.js';
import { ManymapError } from '../../protocol/errors.js';
import type { Json } from '../../protocol/json.js';

/**
 * Items as values, pulled one at a time. `undefined` is no item but a pause: it is passed along to the
 * end, where the scheduler can let others run. Any `Work` can therefore be run inside a stream.
 */
// biome-ignore lint/suspicious/noConfusingVoidType: `Work` yields void, and a stream delegates to it.
export type Stream = Generator<Json | void, void, void>;

/** Parses the items of a view. `spend` is told what each costs. */
export function* streamOf(items: Items, spend?: (units: number) => void): Stream {
  const out = new ByteWriter();
  const pace = new Pace();
  for (let found = items.seek(); found !== 'end'; found = items.seek()) {
    if (found === 'busy') {
      spend?.(stepsPerYield / 4);
      yield;
      continue;
    }
    while (!items.write(out)) {
      spend?.(stepsPerYield);
      if (out.length > mostItemBytes)
        throw new ManymapError(
          'too_large',
          `an item of the view is over ${mostItemBytes} bytes; use a finer view`,
        );
      yield;
    }
    const item = out.finish();
    const steps = stepsFor(lengthOf(item));
    spend?.(steps);
    yield parseCanonical(item);
    if (pace.due(steps)) yield;
  }
}

/** A group is parsed in one go, and a larger one would hold up other clients for too long. */
const mostItemBytes = 16 * 1024 * 1024;

/** The values of a stream, as items. */
export class StreamItems implements Items {
  private item: Json | undefined = undefined;

  constructor(private readonly stream: Stream) {}

  seek(): 'item' | 'busy' | 'end' {
    if (this.item !== undefined) return 'item';
    const { done, value } = this.stream.next();
    if (done) return 'end';
    if (value === undefined) return 'busy';
    this.item = value;
    return 'item';
  }

  write(out: ByteWriter): boolean {
    writeCanonical(out, this.item as Json);
    this.item = undefined;
    return true;
  }
}

/** Values that are already at hand, with pauses. */
export function* paced(values: Iterable<Json>): Stream {
  const pace = new Pace();
  for (const value of values) {
    yield value;
    if (pace.due()) yield;
  }
}

export function* inTurn(first: Stream, second: Stream): Stream {
  yield* first;
  yield* second;
}

/** Visits items until `visitor` returns true, and says whether it did. */
export function* visit(stream: Stream, visitor: (item: Json) => unknown): Work<boolean> {
  for (const item of stream) {
    if (item === undefined) yield;
    else if (visitor(item) === true) return true;
  }
  return false;
}
