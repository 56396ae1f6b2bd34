import type { Chain } from './chain.js';
import type { Entries } from './entries.js';
import type { LabelSet } from './label-set.js';
import { MAX_VALUE_BYTES, METHOD, ROUTE, STATUS } from './labels.js';
import type { Mount } from './mount.js';
import { JOB_DURATION, REQUEST_DURATION } from './names.js';
import type {
  Details,
  GaugeMeasurement,
  Measurement,
  RequestRecord,
  TimerMeasurement,
  Trace,
} from './record.js';
import { type Interval, NO_PATH, type Outcome, type Span } from './span.js';
import { copyText } from './text.js';

/** The methods that get a label of their own, in OpenTelemetry's convention. */
export const METHODS = 'GET POST PUT DELETE PATCH HEAD OPTIONS CONNECT TRACE QUERY _OTHER'.split(
  ' ',
);

/** A request or job as it stands, before any mount's options are applied. */
export interface Draft {
  readonly id: string;
  /** One of `METHODS`, or `null` for a job. */
  readonly method: string | null;
  readonly startedAt: number;
  readonly interval: Interval;
  readonly route: string;
  readonly status: number | null;
  /** `aborted` for an abandoned request, or the name of the error that a job threw. */
  readonly errorType: string | undefined;
  readonly labels: LabelSet;
  readonly details: Details;
  readonly trace: Trace | null;
  readonly counters: Entries | undefined;
  readonly gauges: Entries | undefined;
  readonly observations: Entries | undefined;
  readonly finishedSpans: Chain<Span>;
}

/** Makes the record for one mount, completing each measurement's labels on top of `mountLabels`. */
export function seal(
  draft: Draft,
  part: RequestRecord['part'],
  mount: Mount,
  mountLabels: LabelSet,
): RequestRecord {
  const { route, method, interval } = draft;
  const own = mountLabels.merge(draft.labels);
  const routed = own.derived(route) ?? own.derive(route, { [ROUTE]: route });
  const base = mount.routeLabel ? routed : own;
  const spans = draft.finishedSpans;
  const hasWhole = part === 'main' && mount.isTimed;
  const timers = new Array<TimerMeasurement>(spans.size + (hasWhole ? 1 : 0));
  for (let i = 0, span = spans.first; span; i++, span = span.next) {
    const { labels, outcome } = withOutcome(base, span.outcome, span.errorType).merge(span.own);
    timers[i] = {
      name: span.name,
      id: span.id,
      parentId: span.parentId === 0 && !mount.isTimed ? null : span.parentId,
      path: span.path,
      startMs: span.interval.start - interval.start,
      durationMs: span.interval.durationMs,
      selfMs: span.interval.selfMs,
      outcome,
      labels,
    };
  }
  if (hasWhole) timers[spans.size] = wholeTimer(draft, routed);
  return {
    id: draft.id,
    part,
    kind: method === null ? 'job' : 'request',
    route,
    method,
    status: draft.status,
    aborted: method !== null && draft.errorType !== undefined,
    startedAt: draft.startedAt,
    durationMs: interval.elapsedMs,
    selfMs: interval.selfMs,
    labels: own.labels,
    details: draft.details,
    trace: draft.trace,
    counters: complete(draft.counters, base),
    gauges: completeGauges(draft.gauges, mount.labels),
    observations: complete(draft.observations, base),
    timers,
  };
}

function complete(entries: Entries | undefined, base: LabelSet): Measurement[] {
  if (!entries) return [];
  const measurements = new Array<Measurement>(entries.size);
  for (let i = entries.size, entry = entries.latest; entry; entry = entry.earlier) {
    measurements[--i] = {
      name: entry.name,
      value: entry.value,
      labels: base.merge(entry.own).labels,
    };
  }
  return measurements;
}

function completeGauges(entries: Entries | undefined, base: LabelSet): GaugeMeasurement[] {
  if (!entries) return [];
  const gauges: GaugeMeasurement[] = [];
  for (let entry = entries.latest; entry; entry = entry.earlier) {
    const { name, value, own, writtenAt } = entry;
    gauges.push({ name, value, labels: base.merge(own).labels, writtenAt });
  }
  return gauges.reverse();
}

/** An `outcome` or `error_type` that the user gave wins. */
function withOutcome(base: LabelSet, outcome: Outcome, errorType: string | undefined): LabelSet {
  // A set's tokens must not collide: routes are strings, answers positive, and outcomes negative.
  const token = outcome === 'ok' ? -1 : outcome === 'error' ? -2 : -3;
  const set = base.derived(token) ?? base.derive(token, { outcome, ...base.labels });
  if (errorType === undefined || 'error_type' in set.labels) return set;
  return set.merge(set.table.intern({ error_type: copyText(errorType, MAX_VALUE_BYTES) }));
}

function withAnswer(routed: LabelSet, method: string, status: number, aborted: boolean): LabelSet {
  const token = (status * METHODS.length + METHODS.indexOf(method)) * 2 + (aborted ? 1 : 0);
  return (
    routed.derived(token) ??
    routed.derive(token, {
      [METHOD]: method,
      [STATUS]: String(status),
      ...(aborted && { error_type: 'aborted' }),
    })
  );
}

function wholeTimer(
  { method, status, errorType, interval }: Draft,
  routed: LabelSet,
): TimerMeasurement {
  const outcome = errorType !== undefined || (status ?? 0) >= 500 ? 'error' : 'ok';
  const { labels } =
    method === null
      ? withOutcome(routed, outcome, errorType)
      : withAnswer(routed, method, status ?? 0, errorType !== undefined);
  return {
    name: method === null ? JOB_DURATION : REQUEST_DURATION,
    id: 0,
    parentId: null,
    path: NO_PATH,
    startMs: 0,
    durationMs: interval.durationMs,
    selfMs: interval.selfMs,
    outcome: method === null ? (labels.outcome as string) : outcome,
    labels,
  };
}
