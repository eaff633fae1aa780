import { Pace, stepsFor, type Work } from '../../../collections/work.js';
import { textOf } from '../../../protocol/bytes.js';
import { canonical } from '../../../protocol/canonical.js';
import { type Json, parseJson } from '../../../protocol/json.js';

/** One item on its way through a live query. It is parsed, or printed, only if a step asks for that. */
export class Row {
  private constructor(
    private json: string | undefined,
    private parsed: Json | undefined,
    /** Shared by the two sides of an update, so that they can be sent as one. */
    readonly cause: object | undefined,
    /** Its place, where the items have an order. */
    readonly index: number,
    private readonly parse: (text: string) => Json,
  ) {}

  static of(value: Json, cause?: object, index = 0): Row {
    return new Row(undefined, value, cause, index, parseJson);
  }

  static ofText(text: string, cause?: object, index = 0, parse = parseJson): Row {
    return new Row(text, undefined, cause, index, parse);
  }

  /** Canonical JSON, which is equal exactly for equal items. */
  get text(): string {
    this.json ??= textOf(canonical(this.parsed as Json));
    return this.json;
  }

  get value(): Json {
    this.parsed ??= this.parse(this.text);
    return this.parsed;
  }

  /** About what a step spends on it, where a small put counts as one. */
  get steps(): number {
    return 3 + stepsFor(this.json?.length ?? 0);
  }

  at(index: number): Row {
    return index === this.index ? this : new Row(this.json, this.parsed, this.cause, index, this.parse);
  }
}

/** Visits rows, with pauses. */
export function* each(rows: readonly Row[], visit: (row: Row, at: number) => unknown): Work<void> {
  const pace = new Pace();
  for (let at = 0; at < rows.length; at++) {
    visit(rows[at], at);
    if (pace.due(rows[at].steps)) yield;
  }
}

/** Parses an item once for all the views that differ only in their steps, which meet it one after another. */
export function sharedParser(): (text: string) => Json {
  let last: { readonly text: string; readonly value: Json } = { text: 'null', value: null };
  return (text) => {
    if (text !== last.text) last = { text, value: parseJson(text) };
    return last.value;
  };
}
