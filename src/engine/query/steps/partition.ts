import type { Json } from '../../../protocol/json.js';
import type { Stream } from '../stream.js';
import { notLive, type Operator, type Scope } from './operator.js';

export function partition(size: number, { field }: Scope): Operator {
  return {
    *run(input, budget): Stream {
      let part: Json[] = [];
      let bytes = 0;
      for (const item of input) {
        if (item === undefined) {
          yield;
          continue;
        }
        bytes += budget.holdValue(item);
        if (part.push(item) < size) continue;
        yield part;
        budget.hold(-bytes);
        part = [];
        bytes = 0;
      }
      if (part.length > 0) yield part;
    },
    live: () => notLive(field, 'watch one part with skip and limit'),
  };
}
