import { flag, keyedOptions, type OptionSet } from '../../protocol/commands/fields.js';
import type { TableOptions } from '../../protocol/options.js';
import { declareFamily, type Implemented } from '../family.js';
import { implement } from '../implementation.js';
import { tableCommands, tableKinds, transposed } from './commands.js';
import { tableHandlers, tableWatches } from './handlers.js';
import { Table } from './table.js';

const options: OptionSet<TableOptions> = {
  fields: {
    ...keyedOptions.fields,
    rankValues: flag.optional().describe('Tables: keep each column in order of value too'),
  },
  defaults: { ...keyedOptions.defaults, rankValues: undefined },
};

const family = declareFamily({
  title: 'Tables',
  kinds: tableKinds,
  options,
  commands: tableCommands,
  commonFields: { transposed },
  routes: [
    { method: 'GET', path: '/:name/rows', op: 'rowKeySet' },
    { method: 'GET', path: '/:name/columns', op: 'columnKeySet' },
    { method: 'GET', path: '/:name/rows/:row', op: 'row' },
    { method: 'PUT', path: '/:name/rows/:row', op: 'replaceRow', body: 'entries', takesObject: true },
    { method: 'DELETE', path: '/:name/rows/:row', op: 'removeRow' },
    { method: 'GET', path: '/:name/columns/:column', op: 'column' },
    { method: 'DELETE', path: '/:name/columns/:column', op: 'removeColumn' },
    { method: 'GET', path: '/:name/rows/:row/columns/:column', op: 'get' },
    { method: 'PUT', path: '/:name/rows/:row/columns/:column', op: 'put', body: 'value' },
    { method: 'DELETE', path: '/:name/rows/:row/columns/:column', op: 'remove' },
    { method: 'GET', path: '/:name/cells', op: 'cellSet' },
    { method: 'POST', path: '/:name/cells', op: 'putAll', body: 'cells' },
  ],
  file: {
    noun: 'table',
    fields: ['row', 'column', 'value'],
    wide: { columns: 'columnKeySet' },
    view: 'cellSet',
    load: { op: 'putAll', field: 'cells', item: '[row, column, value]' },
  },
});

export const table: Implemented<typeof family> = implement(family, {
  Collection: Table,
  handlers: tableHandlers,
  watches: tableWatches,
});
