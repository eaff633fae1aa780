import { keyedOptions, type OptionSet, positive } from '../../protocol/commands/fields.js';
import type { MultimapOptions } from '../../protocol/options.js';
import { declareFamily, type Implemented } from '../family.js';
import { implement } from '../implementation.js';
import { multimapCommands, multimapKinds } from './commands.js';
import { multimapHandlers } from './handlers.js';
import { Multimap } from './multimap.js';
import { multimapWatches } from './watches.js';

const options: OptionSet<MultimapOptions> = {
  fields: {
    ...keyedOptions.fields,
    maxValues: positive.optional().describe('Multimaps: a key keeps only its last this many values'),
  },
  defaults: { ...keyedOptions.defaults, maxValues: undefined },
};

const family = declareFamily({
  title: 'Multimaps',
  kinds: multimapKinds,
  options,
  commands: multimapCommands,
  routes: [
    { method: 'GET', path: '/:name/keys', op: 'keySet' },
    { method: 'GET', path: '/:name/keys/:key', op: 'get' },
    { method: 'PUT', path: '/:name/keys/:key', op: 'replaceValues', body: 'values' },
    { method: 'POST', path: '/:name/keys/:key', op: 'put', body: 'value' },
    { method: 'DELETE', path: '/:name/keys/:key', op: 'removeAll' },
    { method: 'GET', path: '/:name/keys/:key/values/:value', op: 'containsEntry' },
    { method: 'DELETE', path: '/:name/keys/:key/values/:value', op: 'remove' },
    { method: 'GET', path: '/:name/entries', op: 'entries' },
    { method: 'POST', path: '/:name/entries', op: 'putAll', body: 'entries' },
  ],
  file: {
    noun: 'multimap',
    fields: ['key', 'value'],
    view: 'entries',
    load: { op: 'putAll', field: 'entries', item: '[key, value]' },
  },
});

export const multimap: Implemented<typeof family> = implement(family, {
  Collection: Multimap,
  handlers: multimapHandlers,
  watches: multimapWatches,
});
