import { SLOT_MS, SLOTS, type Slot } from './data.js';

const RATE_SLOTS = 60_000 / SLOT_MS;

/** One route's last five minutes. */
export class History {
  private readonly slots = new Map<number, Slot>();

  add(durationMs: number, isError: boolean): void {
    const index = Math.floor(Date.now() / SLOT_MS);
    let slot = this.slots.get(index);
    if (!slot) {
      slot = emptySlot();
      this.slots.set(index, slot);
      if (this.slots.size > SLOTS) this.slots.delete(this.slots.keys().next().value as number);
    }
    slot.requests++;
    slot.totalMs += durationMs;
    if (isError) slot.errors++;
  }

  read(since: number): { history: Slot[]; perSecond: number } {
    const now = Date.now();
    const first = Math.floor(now / SLOT_MS) - SLOTS + 1;
    const history = Array.from(
      { length: SLOTS },
      (_, i) => this.slots.get(first + i) ?? emptySlot(),
    );
    const requests = history.slice(-RATE_SLOTS).reduce((sum, slot) => sum + slot.requests, 0);
    const windowMs = Math.min((RATE_SLOTS - 1) * SLOT_MS + (now % SLOT_MS), now - since);
    return { history, perSecond: (requests * 1000) / Math.max(windowMs, 1000) };
  }
}

function emptySlot(): Slot {
  return { requests: 0, errors: 0, totalMs: 0 };
}
