import { SLOT_MS } from '../terms.js';

/** This keeps a few numbers for each of the latest slots of time. */
export class Slots {
  /** Each slot has its number, and then its fields. */
  private readonly ring: Float64Array;

  constructor(
    private readonly length: number,
    private readonly fields: number,
  ) {
    this.ring = new Float64Array(length * (fields + 1));
  }

  add(now: number, field: number, amount: number): void {
    (this.ring[this.open(now) + field] as number) += amount;
  }

  set(now: number, field: number, value: number): void {
    this.ring[this.open(now) + field] = value;
  }

  /** Returns the fields of the slot with that number, if anything happened in it. */
  read(slot: number): Float64Array | undefined {
    const at = (slot % this.length) * (this.fields + 1);
    return this.ring[at] === slot ? this.ring.subarray(at + 1, at + 1 + this.fields) : undefined;
  }

  private open(now: number): number {
    const slot = Math.floor(now / SLOT_MS);
    const at = (slot % this.length) * (this.fields + 1);
    if (this.ring[at] !== slot) this.ring.fill(0, at, at + 1 + this.fields)[at] = slot;
    return at + 1;
  }
}
