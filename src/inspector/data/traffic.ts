import { Periods } from '../../aggregation/profile/periods.js';
import { DB_DURATION, HTTP_CLIENT_DURATION } from '../../metrics/model/names.js';
import { errorOf, type RequestRecord } from '../../metrics/model/record.js';
import { SLOT_MS, type Slot } from '../json.js';
import { Concurrency } from './concurrency.js';

/** A quarter of an hour. */
const SLOTS = 180;
const FIELDS = 4;

class Answers {
  /** From 1xx to 5xx. */
  readonly statuses = [0, 0, 0, 0, 0];
  count = 0;
  peak = 0;
  calls = 0;

  merge({ statuses, count, peak, calls }: Answers): void {
    this.count += count;
    this.calls += calls;
    for (const [i, each] of statuses.entries()) (this.statuses[i] as number) += each;
    this.peak = Math.max(this.peak, peak);
  }
}

/** What a route's call tree does not hold: its statuses, its concurrency and its course in time. */
export class Traffic {
  readonly answers = new Periods(new Answers(), () => new Answers());
  /** Only the requests of one process arrive in the order of their ends. */
  private readonly concurrency = new WeakMap<object, Concurrency>();
  /** For each slot its number, requests, errors and total time. */
  private readonly ring = new Float64Array(SLOTS * FIELDS);

  add(record: RequestRecord, process: object, now: number): void {
    const { part, status, startedAt, durationMs, timers } = record;
    let calls = 0;
    for (const { name } of timers)
      if (name === DB_DURATION || name === HTTP_CLIENT_DURATION) calls++;
    for (const answers of this.answers.at(now)) answers.calls += calls;
    if (part !== 'main') return;
    if (!this.concurrency.has(process)) this.concurrency.set(process, new Concurrency());
    const open = (this.concurrency.get(process) as Concurrency).add(startedAt, durationMs);
    const statusClass = Math.min(Math.floor((status ?? 0) / 100), 5) - 1;
    for (const answers of this.answers.at(now)) {
      if (statusClass >= 0) (answers.statuses[statusClass] as number)++;
      answers.count++;
      answers.peak = Math.max(answers.peak, open);
    }
    const { ring } = this;
    const slot = Math.floor(now / SLOT_MS);
    const at = (slot % SLOTS) * FIELDS;
    if (ring[at] !== slot) ring.set([slot, 0, 0, 0], at);
    (ring[at + 1] as number)++;
    if (errorOf(record) !== undefined) (ring[at + 2] as number)++;
    (ring[at + 3] as number) += durationMs;
  }

  /** `count` sums of `width` slots each, oldest first. */
  history(now: number, count: number, width = 1): Slot[] {
    const { ring } = this;
    const last = Math.floor(now / SLOT_MS);
    // Aligned to the clock, so that a finished sum stays as it is.
    const first = last - (last % width) - (count - 1) * width;
    return Array.from({ length: count }, (_, i) => {
      const sum = { requests: 0, errors: 0, totalMs: 0 };
      for (let slot = first + i * width; slot < first + (i + 1) * width; slot++) {
        const at = (slot % SLOTS) * FIELDS;
        if (ring[at] !== slot) continue;
        sum.requests += ring[at + 1] as number;
        sum.errors += ring[at + 2] as number;
        sum.totalMs += ring[at + 3] as number;
      }
      return sum;
    });
  }
}
