// What repeats in one request, by the count alone. `loops.ts` judges the calls whose values were seen.

import type { TimerMeasurement } from '../metrics/model/record.js';
import { mayBeNPlusOne } from './same-call.js';

/** A request that has no timer running for this long has paused. */
const PAUSE_MS = 100;
/** Calls that come in bursts smaller than this are polls, as in an event stream. */
const MIN_BURST = 3;

/** The timers of one request that are the same. */
export class Repeats {
  count = 0;
  /** Those that one call could have done for. Retries and pages are none. */
  roundTrips = 0;
  /** The most round trips that were no polls, and at least 1. */
  inBursts = 1;
  private pauses = -1;
  private burst = -1;

  constructor(readonly first: TimerMeasurement) {}

  add(timer: TimerMeasurement, burst: number): void {
    this.count++;
    if (!mayBeNPlusOne(timer)) return;
    if (burst !== this.burst) this.pauses++;
    this.burst = burst;
    if (++this.roundTrips > MIN_BURST * this.pauses) this.inBursts = this.roundTrips;
  }
}

/** One request's timers, by a key that says which are the same. The request may come in several records. */
export class RepeatsBy<Key> extends Map<Key, Repeats> {
  private burst = 0;

  /** Adds the timers of one record. `keyOf` leaves one out by giving no key. */
  add(
    timers: readonly TimerMeasurement[],
    keyOf: (timer: TimerMeasurement) => Key | undefined,
  ): this {
    let busyUntil = -Infinity;
    for (const timer of timers) {
      const key = keyOf(timer);
      if (timer.id !== 0) {
        if (timer.startMs - busyUntil >= PAUSE_MS) this.burst++;
        busyUntil = Math.max(busyUntil, timer.startMs + timer.durationMs);
      }
      if (key === undefined) continue;
      if (!this.has(key)) this.set(key, new Repeats(timer));
      this.get(key)?.add(timer, this.burst);
    }
    return this;
  }
}
