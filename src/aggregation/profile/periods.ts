// The inspector's page imports this too, so it uses nothing of Node.

/** The last minute, the last quarter of an hour, or all since the start. */
export type Period = 'minute' | 'quarter' | 'all';

/** A period moves on a slot at a time, so it is up to one slot short. */
const SLOTS = {
  minute: { ms: 10_000, count: 6 },
  quarter: { ms: 180_000, count: 5 },
} as const;

export function startOf(period: Period, now: number): number {
  if (period === 'all') return 0;
  const { ms, count } = SLOTS[period];
  return (Math.floor(now / ms) - count + 1) * ms;
}

interface Slot<T> {
  readonly start: number;
  readonly value: T;
}

/** A total since the start, and for each period. */
export class Periods<T extends { merge(other: T): void }> {
  private readonly slots = { minute: [] as Slot<T>[], quarter: [] as Slot<T>[] };
  private open: T[];
  private openSince = Number.NaN;

  constructor(
    private readonly all: T,
    /** Makes an empty total for a slot. Without it, every period reads as `all`. */
    private readonly make?: () => T,
  ) {
    this.open = [all];
  }

  /** The totals to which something that happens now must be added. */
  at(now: number): readonly T[] {
    const since = now - (now % SLOTS.minute.ms);
    if (this.make && since !== this.openSince) {
      this.openSince = since;
      this.open = [
        this.all,
        this.slotAt('minute', now, this.make),
        this.slotAt('quarter', now, this.make),
      ];
    }
    return this.open;
  }

  read(period: Period, now: number): T {
    if (period === 'all' || !this.make) return this.all;
    const sum = this.make();
    for (const { value } of this.within(period, now)) sum.merge(value);
    return sum;
  }

  private within(period: keyof typeof SLOTS, now: number): Slot<T>[] {
    const first = startOf(period, now);
    return this.slots[period].filter(({ start }) => start >= first && start <= now);
  }

  private slotAt(period: keyof typeof SLOTS, now: number, make: () => T): T {
    const slots = this.within(period, now);
    const start = now - (now % SLOTS[period].ms);
    if (slots.at(-1)?.start !== start) slots.push({ start, value: make() });
    this.slots[period] = slots;
    return (slots.at(-1) as Slot<T>).value;
  }
}

export class Sum {
  value = 0;

  static make(): Sum {
    return new Sum();
  }

  merge({ value }: Sum): void {
    this.value += value;
  }
}
