import { rangeOptions } from '../../protocol/commands/fields.js';
import { declareFamily, type Implemented } from '../family.js';
import { implement } from '../implementation.js';
import { rangeMapCommands, rangeMapKinds } from './commands.js';
import { rangeMapHandlers, rangeMapWatches } from './handlers.js';
import { RangeMap } from './range-map.js';

const family = declareFamily({
  title: 'Range maps',
  kinds: rangeMapKinds,
  options: rangeOptions,
  commands: rangeMapCommands,
  routes: [
    { method: 'GET', path: '/:name/entries', op: 'entries' },
    { method: 'POST', path: '/:name/entries', op: 'putAll', body: 'entries' },
    { method: 'GET', path: '/:name/keys/:key', op: 'get', point: 'key' },
    { method: 'POST', path: '/:name/ranges', op: 'put', body: '*' },
    { method: 'DELETE', path: '/:name/ranges', op: 'remove', body: 'range' },
  ],
  file: {
    noun: 'range map',
    fields: ['from', 'to', 'value'],
    ranged: true,
    view: 'entries',
    load: { op: 'putAll', field: 'entries', item: '[range, value]' },
  },
});

export const rangeMap: Implemented<typeof family> = implement(family, {
  Collection: RangeMap,
  handlers: rangeMapHandlers,
  watches: rangeMapWatches,
});
