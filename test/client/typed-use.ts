// Compiled, never run, by package.test.ts.
import { connect, type Json, type LiveView, type Range } from 'manymap/client';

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
