// A naive server: structures, revisions, copies, batches and expiry over the naive collections.
import { familyOf } from '../../src/kinds/registry.js';
import { Refusal, runOnMultimap, runOnTable } from './keyed.js';
import { runOnRangeMap } from './range-map.js';
import { runOnRangeSet } from './ranges.js';

const runners = {
  multimap: runOnMultimap,
  table: runOnTable,
  rangeSet: runOnRangeSet,
  rangeMap: runOnRangeMap,
};
const writes = /^(put|pop|remove|replace|setAt|insertAt|add|retain|clear)/;

export class Model {
  structures = {};
  nowMs = 0;
  /** The structures in which the last command may have moved values round and left the same. Either revision is right. */
  shifted = new Set();

  /** The reply's `result` or `code`, and the names of the structures that changed. */
  run(command) {
    const before = structuredClone(this.structures);
    this.changed = new Set();
    this.shifted.clear();
    let index: number | undefined;
    try {
      if (command.op !== 'batch') return { result: this.apply(command), changed: this.changed };
      const results = [];
      for (index = 0; index < command.commands.length; index++)
        results.push(this.apply(command.commands[index]));
      return { result: results, changed: this.changed };
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.structures = before;
      this.shifted.clear();
      return { code: error.message, index, changed: new Set() };
    }
  }

  read(name, view) {
    const structure = this.structures[name];
    const source = (op) => structuredClone(this.read(view.from, { op }));
    return runners[familyOf(structure.kind)](structure, view, this.nowMs, source);
  }

  advance(ms) {
    this.nowMs += ms;
    for (const [name, { immutable }] of Object.entries(this.structures))
      if (!immutable) this.read(name, { op: 'expire' });
  }

  apply(command) {
    const { op, name, kind, options, to, immutable } = command;
    if (op === 'create') {
      this.structures[name] = {
        kind,
        options,
        data: { entries: [], keys: [], row: [], column: [], held: [] },
      };
      return true;
    }
    if (op === 'drop') return delete this.structures[name];
    if (op === 'copy') {
      this.structures[to] = { ...structuredClone(this.structures[name]), immutable };
      this.advance(0);
      return true;
    }
    const state = writes.test(op) && this.read(name, { op: 'state' });
    const result = this.read(name, command);
    // A range map's putAll counts as a change even if a later put undoes an earlier one.
    const saysSo = op === 'putAll' && result === true;
    if (writes.test(op) && (saysSo || this.read(name, { op: 'state' }) !== state)) this.changed.add(name);
    const mayShift =
      op === 'pop' ? result.length > 0 : writes.test(op) && this.structures[name].options.maxValues;
    if (mayShift) this.shifted.add(name);
    return structuredClone(result);
  }
}
