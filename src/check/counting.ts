// Counts the calls of one request, in a way that neither timing nor the size of a fixture changes.

import type { Place } from '../diagnosis/place.js';
import { RepeatsBy } from '../diagnosis/repeats.js';
import { callTitle, isCall, setsUpConnection } from '../diagnosis/same-call.js';
import { DB_SYSTEM } from '../metrics/model/call.js';
import type { TimerMeasurement } from '../metrics/model/record.js';

export const OUTGOING = 'http: ';

/** One request made a call `count` times, and `repeats` of those from the line `place`. */
export interface Made {
  count: number;
  repeats: number;
  place: Place | undefined;
}

export class RequestCalls {
  private readonly calls = new RepeatsBy<string>();

  get total(): number {
    return [...this.calls.values()].reduce((total, { count }) => total + count, 0);
  }

  add(timers: readonly TimerMeasurement[]): void {
    this.calls.add(timers, (timer) => (isCall(timer) ? nameOf(timer) : undefined));
  }

  /** Retries, pages and the like count once, however many there were. */
  *[Symbol.iterator](): Generator<[call: string, made: Made]> {
    for (const [call, { roundTrips, busiestLine }] of this.calls)
      yield [
        call,
        { count: roundTrips || 1, repeats: busiestLine.roundTrips, place: busiestLine.place },
      ];
  }
}

/** Names a call as the baseline does, which holds no port. A call that sets up a connection has no name. */
function nameOf({ name, labels, details }: TimerMeasurement): string | undefined {
  const title = callTitle({ name, labels, details: { ...details, port: null } });
  const system = labels[DB_SYSTEM];
  if (!system) return OUTGOING + title;
  if (setsUpConnection(title)) return undefined;
  return `${system}: ${title.startsWith(`${system} `) ? title.slice(system.length + 1) : title}`;
}
