import { type Context, keyFrom, type WaitingPlan } from '../../collections/handler.js';
import { Pace, stepsFor, type Work } from '../../collections/work.js';
import { nil } from '../../core/arena.js';
import { type Bytes, ByteWriter, bytesOf, lengthOf } from '../../protocol/bytes.js';
import { retain } from '../../protocol/canonical.js';
import type { FieldsOf } from '../../protocol/commands/declaration.js';
import { pastLimit } from '../../protocol/limits.js';
import type { multimapCommands } from './commands.js';
import type { Multimap } from './multimap.js';

const nothing = bytesOf('[]');

export function pop(
  like: Multimap,
  fields: FieldsOf<typeof multimapCommands.pop>,
  { limits }: Context,
): WaitingPlan<Multimap> {
  const { count = 1, fromEnd = false } = fields;
  const key = keyFrom(like, fields.key, 'key', limits);
  const toKey = fields.toKey === undefined ? undefined : keyFrom(like, fields.toKey, 'toKey', limits);
  const identity = retain(like.keyEquivalence.identity(key));

  function* take(map: Multimap): Work<Bytes> {
    const pace = new Pace(map.effort);
    const out = new ByteWriter();
    const moving: [value: Bytes, deadlineMs: number][] = [];
    const length = map.keys.countOf(map.keys.find(key));
    for (let taken = 0; taken < Math.min(count, length); taken++) {
      const index = fromEnd ? length - 1 - taken : 0;
      const entry = map.entryAt(map.keys.find(key), index);
      const value = map.valueIn(entry);
      out.ascii(taken === 0 ? '[' : ',');
      out.bytes(value);
      if (out.length >= limits.maxReplyBytes)
        throw pastLimit('the reply', 'maxReplyBytes', limits, 'pop fewer');
      if (toKey !== undefined) moving.push([value, map.deadlines.deadlineOf(entry)]);
      if (map.isSet) map.removeValue(key, value);
      else map.removeAt(entry, index);
      if (pace.due(stepsFor(lengthOf(value)))) yield;
    }
    for (const [value, deadlineMs] of moving) {
      map.putValues(toKey as Bytes, [value], deadlineMs);
      if (pace.due(stepsFor(lengthOf(value)))) yield;
    }
    if (length === 0) return nothing;
    out.ascii(']');
    return out.finish();
  }

  const isReady = (map: Multimap): boolean => map.keys.findIdentity(identity) !== nil;
  return Object.assign(take, { wanted: { identity, nothing, isReady } });
}
