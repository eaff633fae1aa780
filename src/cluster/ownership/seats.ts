/**
 * Spreads shards evenly over numbered seats. The outcome depends only on which seats are taken, so when a node
 * leaves and another takes its seat, the shards that left come back, and no others move.
 */
export class SeatLayouts {
  /** For each number of seats, with none of them vacant. */
  private readonly full = new Map<number, readonly number[]>();
  private readonly known = new Map<string, readonly number[]>();

  constructor(private readonly shards: number) {}

  /** The seat of each shard. `taken` rises, and is not empty. */
  of(taken: readonly number[]): readonly number[] {
    const key = taken.join();
    // One layout is needed for the cluster, and one for the loss of each node.
    if (this.known.size > 2 * taken.length + 4) this.known.clear();
    const layout = this.known.get(key) ?? this.withVacancies(taken);
    this.known.set(key, layout);
    return layout;
  }

  /** Each shard of a vacant seat goes to the seat that has the fewest. */
  private withVacancies(taken: readonly number[]): number[] {
    const full = this.withoutVacancies(Math.max(...taken) + 1);
    const counts = new Map(taken.map((seat) => [seat, 0]));
    const countOf = (seat: number): number => counts.get(seat) ?? 0;
    for (const seat of full) if (counts.has(seat)) counts.set(seat, countOf(seat) + 1);
    return full.map((seat) => {
      if (counts.has(seat)) return seat;
      const emptiest = taken.reduce((best, other) => (countOf(other) < countOf(best) ? other : best));
      counts.set(emptiest, countOf(emptiest) + 1);
      return emptiest;
    });
  }

  /** Seat after seat takes its share from those that have the most. */
  private withoutVacancies(seats: number): readonly number[] {
    const known = this.full.get(seats);
    if (known !== undefined) return known;
    const layout = new Array<number>(this.shards).fill(0);
    const holdings = [[...layout.keys()]];
    for (let seat = 1; seat < seats; seat++) {
      const share = Array.from({ length: Math.floor(this.shards / (seat + 1)) }, () => {
        const fullest = holdings.reduce((best, other) => (other.length >= best.length ? other : best));
        return fullest.pop() as number;
      });
      for (const shard of share) layout[shard] = seat;
      holdings.push(share.reverse());
    }
    this.full.set(seats, layout);
    return layout;
  }
}
