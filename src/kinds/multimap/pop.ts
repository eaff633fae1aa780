import { type Context, keyFrom, type WaitingPlan } from '../../collections/handler.js';
import { RecordItems } from '../../collections/items.js';
import { Pager, replyBounds } from '../../collections/pager.js';
import { CursorWalk } from '../../collections/walk.js';
import type { Work } from '../../collections/work.js';
import { nil } from '../../core/arena.js';
import { type Bytes, bytesOf } from '../../protocol/bytes.js';
import { retain } from '../../protocol/canonical.js';
import type { FieldsOf } from '../../protocol/commands/declaration.js';
import type { multimapCommands } from './commands.js';
import type { Multimap } from './multimap.js';

const nothing = bytesOf('[]');

export function pop(
  like: Multimap,
  fields: FieldsOf<typeof multimapCommands.pop>,
  { limits }: Context,
): WaitingPlan<Multimap> {
  const { count: most = 1, fromEnd = false } = fields;
  const identity = retain(like.keyEquivalence.identity(keyFrom(like, fields.key, 'key', limits)));
  const to = fields.toKey === undefined ? undefined : keyFrom(like, fields.toKey, 'toKey', limits);

  function* take(map: Multimap): Work<Bytes> {
    const key = map.keys.findIdentity(identity);
    if (key === nil) return nothing;
    const length = map.keys.countOf(key);
    const count = Math.min(most, length);
    const walk = new CursorWalk(map.entryAt(key, fromEnd ? length - 1 : 0), fromEnd, count);
    const taken = new RecordItems(walk, (out, entry) => {
      map.guard?.(map.valueIn(entry));
      map.writeValue(out, entry);
    });
    const { items } = yield* new Pager(taken).page(replyBounds(limits, 'pop fewer at a time'));
    const comesFullCircle = to !== undefined && map.keys.find(to) === key && count === (fromEnd ? 1 : length);
    if (comesFullCircle && !map.isLinked) return items;
    yield* map.pop(key, count, fromEnd, to);
    if (to !== undefined) yield* map.trim(map.keys.find(to));
    return items;
  }

  const isReady = (map: Multimap): boolean => map.keys.findIdentity(identity) !== nil;
  return Object.assign(take, { wanted: { identity, nothing, isReady } });
}
