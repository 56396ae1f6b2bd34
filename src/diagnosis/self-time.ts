import {
  isBackground,
  type RequestRecord,
  type TimerMeasurement,
} from '../metrics/model/record.js';
import { isByHand } from './origin.js';

/** Two timers by hand may just run side by side, so one counts as inside another only if it fills this much of it. */
const FILLS = 0.9;
/** Thousands of timers inside each other would take the square of that, and the rest then stay as they are. */
const MAX_STEPS = 200_000;

/**
 * `startTimer` and `stage` do not make the calls that they span their children, as `time` does. This takes
 * those calls out of their self time all the same, so that the deepest cause is the one that stands out.
 */
export function withTrueSelfTimes(record: RequestRecord): RequestRecord {
  if (record.timers.length < 2 || isBackground(record) || !record.timers.some(isByHand))
    return record;
  const inOrder = record.timers.toSorted((a, b) => a.startMs - b.startMs);
  const lessened = new Map<TimerMeasurement, TimerMeasurement>();
  let steps = 0;
  for (const [i, outer] of inOrder.entries()) {
    if (!isByHand(outer)) continue;
    const end = outer.startMs + outer.durationMs;
    let { selfMs, startMs: coveredTo } = outer;
    for (
      let at = i + 1, inner = inOrder[at];
      inner && inner.startMs < end && steps++ < MAX_STEPS;
      inner = inOrder[++at]
    ) {
      const innerEnd = inner.startMs + inner.durationMs;
      const isBeside = isByHand(inner) && inner.durationMs < FILLS * outer.durationMs;
      if (isBeside || inner.parentId !== outer.parentId || innerEnd > end || innerEnd <= coveredTo)
        continue;
      selfMs -= innerEnd - Math.max(inner.startMs, coveredTo);
      coveredTo = innerEnd;
    }
    if (selfMs < outer.selfMs) lessened.set(outer, { ...outer, selfMs: Math.max(selfMs, 0) });
  }
  return lessened.size === 0
    ? record
    : { ...record, timers: record.timers.map((timer) => lessened.get(timer) ?? timer) };
}
