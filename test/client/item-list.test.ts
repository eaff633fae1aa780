import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ItemList } from '../../src/client/live/item-list.js';
import { compareJson } from '../../src/protocol/order.js';
import { upTo } from './support.js';

const item = fc.constantFrom(null, 1, '1', 'a', [1], { a: 1, b: 2 }, { b: 2, a: 1 }, 2n ** 60n, 'null');
const type = fc.constantFrom('add', 'add', 'add', 'remove', 'remove', 'update', 'update', 'read', 'clear');
const steps = fc.array(fc.record({ type, item, pick: fc.nat(), indexed: fc.boolean() }), { size: 'large' });

/** Runs the steps on a list and on a plain array, and compares the two at each read and at the end. */
function follow(list: ItemList, taken, useIndexes: boolean, compare) {
  let model = [];
  for (const { type, item, pick, indexed } of [...taken, { type: 'read' }]) {
    const index = useIndexes && indexed ? pick % (model.length + (type === 'add' ? 1 : 0)) : undefined;
    if (type === 'read') {
      expect(list.size).toBe(model.length);
      compare(list.toArray(), model);
    } else if (type === 'add') {
      list.apply({ type, item, index });
      model.splice(index ?? model.length, 0, item);
    } else if (type === 'clear') {
      if (pick % 4 > 0) continue;
      list.apply({ type });
      model = [];
    } else if (model.length > 0) {
      const old = model[pick % model.length];
      list.apply(type === 'remove' ? { type, item: old, index } : { type, old, item, index });
      model.splice(
        index ?? model.findIndex((each) => compareJson(each, old) === 0),
        1,
        ...(type === 'remove' ? [] : [item]),
      );
    }
  }
}

const settings = { seed: 1, numRuns: 300 };

test('an ordered list follows changes with and without an index as a plain array does', () => {
  const same = (actual, model) => expect(actual).toEqual(model);
  fc.assert(
    fc.property(steps, (taken) => follow(new ItemList(true), taken, true, same)),
    settings,
  );
});

test('a bag holds the same items as a plain array', () => {
  const same = (actual, model) => expect(actual.toSorted(compareJson)).toEqual(model.toSorted(compareJson));
  fc.assert(
    fc.property(steps, (taken) => follow(new ItemList(false), taken, false, same)),
    settings,
  );
});

test('a sorted list is in order at every read, either way round', () => {
  const property = fc.property(steps, fc.boolean(), (taken, descending) => {
    const list = new ItemList(false);
    list.sortBy({ keyOf: (each) => each, descending });
    const order = (left, right) => (descending ? -1 : 1) * compareJson(left, right);
    follow(list, taken, false, (actual, model) => expect(actual).toEqual(model.toSorted(order)));
  });
  fc.assert(property, settings);
});

test('a change to a large list looks at no other item', () => {
  let looks = 0;
  const counted = (id: number) => ({
    get id() {
      looks++;
      return id;
    },
  });
  const list = new ItemList(false);
  list.sortBy({ keyOf: (each) => each.id, descending: false });
  for (const id of upTo(10_000)) list.append(counted(id));
  list.apply({ type: 'remove', item: { id: 0 } });
  list.toArray();
  looks = 0;
  list.apply({ type: 'update', old: { id: 5000 }, item: { id: -1 } });
  const [first] = list.toArray();
  expect([first, looks]).toEqual([{ id: -1 }, 0]);
});

test('removing what is not there is an error, not a silently wrong copy', () => {
  expect(() => new ItemList(true).apply({ type: 'remove', item: 1 })).toThrow('the view lacks');
});
