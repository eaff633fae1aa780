// Compiled, never run, by package.test.ts.
import { connect, type Json, type LiveValue, type LiveView, type Query, type Range } from 'manymap/client';

type Same<Left, Right> =
  (<T>() => T extends Left ? 1 : 2) extends <T>() => T extends Right ? 1 : 2 ? true : false;
declare function is<Expected>(): <Actual>(
  actual: Actual & (Same<Actual, Expected> extends true ? unknown : never),
) => void;

interface Order {
  id: number;
  note?: string;
  lines: { sku: string }[];
}

const db = connect(['http://127.0.0.1:7420']);
const orders = db.multimap<string, Order>('orders');
const marks = db.table<string, number, boolean>('marks');
const entries = orders.query({ op: 'entries' });

is<Order[]>()(await orders.get('ann'));
is<number>()(await orders.removeAll('ann', { quiet: true }));
is<Order[]>()(await orders.removeAll('ann'));
is<[string, boolean][]>()(await marks.transposed().row(1));
is<LiveView<[number, boolean]>>()(marks.watch({ op: 'row', row: 'ann', range: { gte: 1 } }));
is<Range<string> | null>()(await db.rangeSet<string>('times').rangeContaining(new Date()));
is<number[]>()(await entries.transform('/1/id').toArray());
is<[string, string | null][]>()(await entries.transform(['/0', '/1/note']).toArray());
is<{ sku: string } | null>()(await entries.transform('/1/lines').flatten().first());
is<[number, [string, Order][]][]>()(await entries.index('/1/id'));
is<Json[]>()(await db.multimap('any').query({ op: 'values' }).transform('/a/b').toArray());
is<{ token: number; expiresAt: number }>()(await marks.lock());
is<boolean | null>()(await marks.withLock((locked) => locked.get('ann', 1)));
is<[boolean | null, number]>()(
  (await db.batch((batch) => [marks.in(batch).get('ann', 1), orders.in(batch).size()])).results,
);

const board = db.table<string, 'points', number>('board');
const points = board.query({ op: 'column', column: 'points', byValue: true, descending: true });
is<LiveView<[string, number]>>()(points.limit(10).watch());
is<LiveView<[string, number]>>()(
  board.watch({ op: 'column', column: 'points', byValue: true, range: { gt: 9 } }),
);
is<LiveValue<number>>()(points.collect({ sum: '/1' }).watch({ allowAbsent: true }));
is<LiveValue<string | null>>()(points.collect({ max: '/0' }).watch());
is<LiveValue<[string, number] | null>>()(points.collect('first').watch());
is<LiveValue<number | null>>()(board.watch({ op: 'rank', row: 'ann', column: 'points' }));
is<LiveValue<number>>()(orders.query({ op: 'count', key: 'ann' }).watch());
is<LiveView<[string, number]>>()(
  entries
    .group('/0', 'size')
    .sort([{ path: '/1' }])
    .limit(3)
    .watch(),
);
is<LiveView<[string, Order]>>()(entries.except(orders.query({ op: 'keySet' }).sort().limit(1), '/0').watch());
is<number | null>()(await entries.min('/1/id'));
// A query is built up in one variable, or passed to a function, whatever its steps.
let growing = entries;
growing = growing.sort().limit(1).distinct('/0');
const plain: Query<[string, Order]> = growing;
plain.limit(1).watch();
// @ts-expect-error: entries have no order for a limit to work on
entries.limit(10).watch();
// @ts-expect-error: nor for first
entries.collect('first').watch();
// @ts-expect-error: group loses the order, so a sort must follow
points.group('/1', 'size').watch();
// @ts-expect-error: partition is not live
points.partition(2).sort().watch();
// @ts-expect-error: nor is distinct on a part
entries.distinct('/0').watch();
// @ts-expect-error: a count has no steps
orders.query({ op: 'count', key: 'ann' }).limit(1);

const blocked = db.rangeSet<string>('blocked');
is<boolean>()(await blocked.add('192.0.2.1'));
is<boolean>()(await blocked.addAll(['192.0.2.1', '2001:db8::1', '198.51.100.0/24', { gte: '203.0.113.1' }]));
is<boolean>()(await blocked.encloses('192.0.2.1'));
is<Range<string>[]>()(await blocked.complement({ range: '192.0.2.1' }));
is<LiveView<Range<string>>>()(blocked.watch({ op: 'subRangeSet', range: '192.0.2.1' }));
is<boolean>()(await db.rangeSet<Json>('any').removeAll(['192.0.2.1']));

// @ts-expect-error: the column is a number
marks.put('ann', 'math', true);
// @ts-expect-error: no such merge
marks.put('ann', 1, true, { merge: 'product' });
// @ts-expect-error: a multimap has no merge
orders.put('ann', { id: 1, lines: [] }, { merge: 'sum' });
// @ts-expect-error: a multimap has no rows
orders.watch({ op: 'row', row: 'ann' });
// @ts-expect-error: the view needs its key
orders.watch({ op: 'get' });
// @ts-expect-error: no such path
entries.transform('/1/total');
// @ts-expect-error: an id is a number
entries.filter({ not: { path: '/1/id', eq: 'seven' } });
// @ts-expect-error: a CIDR block is no range of numbers
db.rangeSet('numbers').add('192.0.2.0/24');
