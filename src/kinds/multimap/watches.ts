import { type Context, keyFrom, valueFrom, type Watches } from '../../collections/handler.js';
import { watchValue } from '../../collections/keyed/keyed-collection.js';
import type { Watch } from '../../collections/view.js';
import type { Bytes } from '../../protocol/bytes.js';
import type { Json } from '../../protocol/json.js';
import type { multimapCommands } from './commands.js';
import type { Multimap } from './multimap.js';

export const multimapWatches: Watches<typeof multimapCommands, Multimap> = {
  count: watchKey,
  containsKey: watchKey,
  getAt: watchKey,
  containsEntry: (like, { key, value }, context) => ({
    topic: {
      type: 'pair',
      first: keyIdentity(like, key, context),
      second: valueIdentity(like, value, context),
    },
  }),
  containsValue(like, { value }, context) {
    const point = valueIdentity(like, value, context);
    return watchValue(like, point, { type: 'point', axis: 1, point });
  },
};

function watchKey(like: Multimap, { key }: { readonly key: Json }, context: Context): Watch<Multimap> {
  return { topic: { type: 'point', axis: 0, point: keyIdentity(like, key, context) } };
}

function keyIdentity(like: Multimap, key: Json, { limits }: Context): Bytes {
  return like.keyEquivalence.identity(keyFrom(like, key, 'key', limits));
}

function valueIdentity(like: Multimap, value: Json, { limits }: Context): Bytes {
  return like.valueEquivalence.identity(valueFrom(like, value, 'value', limits));
}
