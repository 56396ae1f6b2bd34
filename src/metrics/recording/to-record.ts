import { METHOD, ROUTE, STATUS } from '../model/labels.js';
import type { GaugeMeasurement, RequestRecord, TimerMeasurement } from '../model/record.js';
import type { Entries } from './entries.js';
import type { LabelSet } from './label-set.js';
import type { Mount } from './mount.js';
import type { BagTimer, Timers } from './timer.js';

/** What a record is made from: a draft, which imports this file. */
type Contents = Pick<
  RequestRecord,
  'id' | 'route' | 'method' | 'status' | 'startedAt' | 'details' | 'trace'
> & {
  readonly origin: number;
  readonly labels: LabelSet;
  readonly entries: Entries;
  readonly timers: Timers;
};

/** Makes one mount's record, completing each measurement's labels on top of `mountLabels`. */
export function toRecord(
  draft: Contents,
  part: RequestRecord['part'],
  mount: Mount,
  mountLabels: LabelSet,
): RequestRecord {
  const { entries, method, route } = draft;
  const { whole, finished } = draft.timers;
  const own = mountLabels.merge(draft.labels);
  const routed = own.plus(ROUTE, route);
  const base = mount.options.routeLabel === false ? own : routed;
  const hasWhole = part === 'main' && mount.isTimed;
  const timers = new Array<TimerMeasurement>(finished.length + (hasWhole ? 1 : 0));
  let i = 0;
  for (const timer of finished) timers[i++] = measure(draft, timer, timer.labelsOn(base), mount);
  if (hasWhole) timers[i] = measure(draft, whole, labelsOfWhole(draft, routed), mount);
  const durationMs = whole.elapsedMs - (draft.origin - whole.start);
  return {
    id: draft.id,
    part,
    kind: method ? 'request' : 'job',
    route,
    method,
    status: draft.status,
    aborted: method !== null && whole.errorType !== undefined,
    startedAt: draft.startedAt,
    durationMs,
    selfMs: Math.min(whole.selfMs, durationMs),
    labels: own.labels,
    details: draft.details,
    trace: draft.trace,
    counters: entries.measure('counter', base),
    gauges: entries.measure('gauge', mount.labels) as GaugeMeasurement[],
    observations: entries.measure('observation', base),
    timers,
  };
}

function labelsOfWhole(
  { timers: { whole }, method, status }: Contents,
  routed: LabelSet,
): LabelSet {
  if (!method) return whole.labelsOn(routed);
  const answered = routed.plus(METHOD, method).plus(STATUS, status ?? 0);
  return whole.errorType ? answered.plus('error_type', whole.errorType) : answered;
}

function measure(
  { method, origin }: Contents,
  timer: BagTimer,
  { labels }: LabelSet,
  { isTimed }: Mount,
): TimerMeasurement {
  // The request's own timer has a status in place of an `outcome` label.
  const isRequest = timer.id === 0 && method !== null;
  return {
    name: timer.name,
    id: timer.id,
    parentId: timer.parentId === 0 && !isTimed ? null : timer.parentId,
    path: timer.path,
    startMs: timer.start - origin,
    durationMs: timer.elapsedMs,
    selfMs: timer.selfMs,
    outcome: isRequest ? timer.outcome : (labels.outcome as string),
    labels,
  };
}
