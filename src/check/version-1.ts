// A baseline of version 1 names and counts calls by their text. Its routes are judged that way until an --update reaches them.

import { RepeatsBy } from '../diagnosis/repeats.js';
import { isCall } from '../diagnosis/same-call.js';
import { DB_SYSTEM } from '../metrics/model/call.js';
import type { TimerMeasurement } from '../metrics/model/record.js';
import { titleOf, withSystem } from './counting.js';

const LEFT_OUT =
  /^(?:SET |SHOW |USE |RESET |PRAGMA |DISCARD |(?:redis )?(?:AUTH|HELLO|INFO|CLIENT|CLUSTER|READONLY)$|redis SELECT$|(?:mongodb )?(?:hello|isMaster|sasl\w+|create|createIndexes)(?: \S+)?$|SELECT (?:version\(|sqlite_version\(|set_config\(|current_\w+\b(?!.* FROM )|database\(|@@))|\bFROM "?(?:pg_catalog|pg_type|pg_range|information_schema|sqlite_master)\b/i;

/** Retries, pages and the like count once, however many there were. */
export function countAsVersion1(timers: readonly TimerMeasurement[]): Map<string, number> {
  const calls = new RepeatsBy<string>().add(timers.filter(isCall), (timer) => {
    const title = titleOf(timer);
    return timer.labels[DB_SYSTEM] && LEFT_OUT.test(title) ? undefined : withSystem(timer, title);
  });
  return new Map(Array.from(calls, ([call, { roundTrips }]) => [call, roundTrips || 1]));
}
