import { rangeOptions } from '../../protocol/commands/fields.js';
import { declareFamily, type Implemented } from '../family.js';
import { implement } from '../implementation.js';
import { rangeSetCommands, rangeSetKinds } from './commands.js';
import { rangeSetHandlers, rangeSetWatches } from './handlers.js';
import { RangeSet } from './range-set.js';

const family = declareFamily({
  title: 'Range sets',
  kinds: rangeSetKinds,
  options: rangeOptions,
  commands: rangeSetCommands,
  routes: [
    { method: 'GET', path: '/:name/ranges', op: 'asRanges' },
    { method: 'POST', path: '/:name/ranges', op: 'add', body: 'range' },
    { method: 'DELETE', path: '/:name/ranges', op: 'remove', body: 'range' },
    { method: 'GET', path: '/:name/ranges/:value', op: 'rangeContaining', point: 'value' },
  ],
  file: {
    noun: 'range set',
    fields: ['from', 'to'],
    ranged: true,
    view: 'asRanges',
    load: { op: 'addAll', field: 'ranges', item: 'a range such as {"gte":1,"lt":5}' },
  },
});

export const rangeSet: Implemented<typeof family> = implement(family, {
  Collection: RangeSet,
  handlers: rangeSetHandlers,
  watches: rangeSetWatches,
});
