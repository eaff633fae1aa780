import { compareJson } from '../../src/protocol/order.js';

/** A subscriber's copy, kept exactly as the protocol says. It throws on any message that breaks the protocol. */
export class LiveCopy {
  items = undefined;
  position = undefined;
  ended = undefined;
  parts = undefined;

  /** Returns whether the copy is whole afterwards. */
  apply(message) {
    if (this.ended) throw new Error('a message came after the end');
    if (message.type === 'end') {
      this.ended = message.reason;
      return false;
    }
    const { type, revision, history = this.position?.history } = message;
    const least = history === this.position?.history ? this.position.revision + Number(type === 'change') : 0;
    if (revision < least) throw new Error(`revision ${revision} came after ${this.position.revision}`);
    if (type === 'snapshot') {
      this.parts = [...(message.first ? [] : this.parts), ...message.items];
      if (!message.last) return false;
      this.items = this.parts;
      this.parts = undefined;
    } else if (this.parts !== undefined) {
      throw new Error(`a ${type} came in the middle of a snapshot`);
    }
    for (const change of message.changes ?? []) this.change(change);
    this.position = { history, revision };
    return true;
  }

  change({ type, item, old = item, index }) {
    if (type === 'clear') {
      this.items = [];
      return;
    }
    const at =
      index ??
      (type === 'add' ? this.items.length : this.items.findIndex((each) => compareJson(each, old) === 0));
    const fits =
      type === 'add'
        ? at <= this.items.length
        : at >= 0 && at < this.items.length && compareJson(this.items[at], old) === 0;
    if (!fits) throw new Error(`a change of type ${type} does not fit the copy`);
    this.items = this.items.toSpliced(at, Number(type !== 'add'), ...(type === 'remove' ? [] : [item]));
  }
}
