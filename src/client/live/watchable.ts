// What may be watched, as types. A query carries the state of its order, and each step says what becomes of that.
// The states differ only in optional members, so one variable can hold a query through all of its steps.

/** The state of a query whose type does not say, such as `Query<Item>`. It may be watched. */
export interface AnyOrder {
  readonly query?: true;
}

interface NoOrder extends AnyOrder {
  readonly none?: true;
}

/** The items have an order, which no step has used. */
interface UnusedOrder extends AnyOrder {
  readonly unused?: true;
}

/** A live copy keeps the order. */
interface Ordered extends AnyOrder {
  readonly ordered?: true;
}

/** A step used the order and a later one lost it, so a `sort` must follow. */
interface LostOrder extends AnyOrder {
  readonly lost?: true;
}

export interface Unwatchable extends AnyOrder {
  readonly unwatchable?: true;
}

/** The member of `Cases` that the state names, or else the state itself. */
type Switch<Order, Cases> = [keyof Order & keyof Cases] extends [never]
  ? Order
  : Cases[keyof Order & keyof Cases];

export type AfterSort<Order> = Switch<Order, { none: Ordered; unused: Ordered; lost: Ordered }>;
export type AfterUsingOrder<Order> = Switch<Order, { none: Unwatchable; unused: Ordered; lost: Unwatchable }>;
export type AfterLosingOrder<Order> = Switch<Order, { unused: NoOrder; ordered: LostOrder }>;

/** The type of `this` in `watch`. Where a query does not fit it, the compiler's message gives the reason. */
export type Watchable<Order> = 'lost' extends keyof Order
  ? { readonly 'a sort after the step that lost the order': true }
  : 'unwatchable' extends keyof Order
    ? { readonly 'only live steps, and a sort before any that needs an order': true }
    : unknown;

/** The state of a view without steps, given what its handle says of the read. */
export type OrderOf<Read, View> = View extends { byValue: true } | { op: 'get'; descending: true }
  ? Ordered
  : Read extends { unordered: true }
    ? NoOrder
    : UnusedOrder;
