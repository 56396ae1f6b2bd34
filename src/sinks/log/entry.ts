import type { Measurement, RecordedLabels, RequestRecord } from '../../metrics/model/record.js';
import { roundMs } from '../../support/format.js';
import type { Details } from '../../support/json.js';

/** Users store these entries: a field may be added, but none may change or go. */
const FORMAT = 1;
/** Loggers and `JSON.stringify` recurse, so deeper timers start a new tree. */
const MAX_DEPTH = 16;

interface TimerEntry {
  name: string;
  id: number;
  parentId: number | null;
  startMs: number;
  durationMs: number;
  outcome: string;
  labels: RecordedLabels;
  details?: Details;
  children: TimerEntry[];
}

export function toEntry(record: RequestRecord): object {
  const plain = ({ name, value, labels }: Measurement): Measurement => ({ name, value, labels });
  return {
    reqstats: FORMAT,
    id: record.id,
    part: record.part,
    kind: record.kind,
    route: record.route,
    method: record.method,
    status: record.status,
    aborted: record.aborted,
    startedAt: new Date(record.startedAt).toISOString(),
    durationMs: roundMs(record.durationMs),
    traceId: record.trace?.traceId ?? null,
    spanId: record.trace?.spanId ?? null,
    labels: record.labels,
    details: record.details,
    counters: record.counters.map(plain),
    gauges: record.gauges.map(plain),
    observations: record.observations.map(plain),
    timers: timerTree(record),
    ...(record.path !== undefined && { path: record.path }),
    ...(record.error && { error: record.error }),
  };
}

export function toMessage({ method, route, status, durationMs, part }: RequestRecord): string {
  const words = [
    method ?? 'job',
    route,
    status,
    part === 'main' ? `${durationMs.toFixed(1)} ms` : `(${part})`,
  ];
  return words.filter((word) => word !== null).join(' ');
}

function timerTree({ timers }: RequestRecord): TimerEntry[] {
  const roots: TimerEntry[] = [];
  const placed = new Map<number | null, { entry: TimerEntry; depth: number }>();
  // A parent starts first, and so has the lower id.
  for (const {
    name,
    id,
    parentId,
    startMs,
    durationMs,
    outcome,
    labels,
    details,
  } of timers.toSorted((a, b) => a.id - b.id)) {
    const entry = {
      name,
      id,
      parentId,
      startMs: roundMs(startMs),
      durationMs: roundMs(durationMs),
      outcome,
      labels,
      ...(details && { details }),
      children: [],
    };
    const found = placed.get(parentId);
    const parent = found && found.depth < MAX_DEPTH ? found : undefined;
    (parent?.entry.children ?? roots).push(entry);
    placed.set(id, { entry, depth: (parent?.depth ?? 0) + 1 });
  }
  return roots;
}
