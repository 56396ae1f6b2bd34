// This counts the calls of one request, in a way that neither timing nor the size of a fixture changes.

import { placeOfTimer } from '../inspector/data/origins.js';
import type { Place } from '../inspector/json.js';
import { placeText } from '../inspector/terms.js';
import { DB_SYSTEM } from '../metrics/model/call.js';
import type { TimerMeasurement } from '../metrics/model/record.js';
import { callTitle, isCall, mayBeNPlusOne, setsUpConnection } from '../metrics/model/same-call.js';

export const OUTGOING = 'http: ';

/** One request made a call `count` times, and `repeats` of those from the line `place`. */
export interface Made {
  count: number;
  repeats: number;
  place: Place | undefined;
}

type Lines = Map<string, { count: number; place: Place | undefined }>;

export class RequestCalls {
  total = 0;
  private readonly lines = new Map<string, Lines>();

  add(timers: readonly TimerMeasurement[]): void {
    for (const timer of timers) {
      const call = isCall(timer) && nameOf(timer);
      if (!call) continue;
      this.total++;
      const lines: Lines = this.lines.get(call) ?? new Map();
      const place = placeOfTimer(timer);
      const key = stackOf(place);
      const count = (lines.get(key)?.count ?? 0) + Number(mayBeNPlusOne(timer));
      this.lines.set(call, lines.set(key, { count, place }));
    }
  }

  /** Retries, pages and the like count once, however many there were. */
  *[Symbol.iterator](): Generator<[call: string, made: Made]> {
    for (const [call, lines] of this.lines) {
      const made: Made = { count: 0, repeats: -1, place: undefined };
      for (const [stack, { count, place }] of lines) {
        made.count += count;
        // The first turn of a loop has its callers on the stack, and a turn after an `await` has lost them.
        let repeats = 0;
        for (const [other, each] of lines)
          if (stack === other || (other && stack.startsWith(other))) repeats += each.count;
        if (repeats > made.repeats) Object.assign(made, { repeats, place });
      }
      yield [call, { ...made, count: made.count || 1 }];
    }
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

function stackOf(place: Place | undefined): string {
  return place ? `${placeText(place)}\n${stackOf(place.caller)}` : '';
}
