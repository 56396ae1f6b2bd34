import { DB_SYSTEM, SERVER, timerTitle } from '../../metrics/model/call.js';
import { ROUTE } from '../../metrics/model/labels.js';
import { DB_DURATION } from '../../metrics/model/names.js';
import { errorOf, type RequestRecord, type Trace } from '../../metrics/model/record.js';
import { spanIdOf } from '../../metrics/model/trace.js';
import type { Details } from '../../support/json.js';
import { copyText } from '../../support/text.js';

/** A span of Zipkin's v2 API. Times are in microseconds. */
interface ZipkinSpan {
  traceId: string;
  id: string;
  parentId?: string;
  name: string;
  kind?: 'SERVER' | 'CLIENT';
  timestamp: number;
  duration: number;
  localEndpoint: { serviceName: string };
  remoteEndpoint?: { serviceName: string };
  tags: Record<string, string>;
}

/** Zipkin indexes names. A whole statement is in its tag. */
const MAX_NAME_BYTES = 200;

/** The record's timers as child spans, and for a main record the request's own span. */
export function toSpans(record: RequestRecord, trace: Trace, serviceName: string): ZipkinSpan[] {
  const span = (
    id: number,
    startMs: number,
    durationMs: number,
  ): Omit<ZipkinSpan, 'name' | 'tags'> => ({
    traceId: trace.traceId,
    id: spanIdOf(trace, id),
    timestamp: Math.round((record.startedAt + startMs) * 1000),
    duration: Math.max(Math.round(durationMs * 1000), 1),
    localEndpoint: { serviceName },
  });
  const spans: ZipkinSpan[] = record.timers
    .filter(({ id }) => id !== 0)
    .map((timer) => {
      const { id, parentId, name, startMs, durationMs, labels, details = {} } = timer;
      const { [ROUTE]: _, ...tags } = labels;
      const title = timerTitle(timer);
      const peer = title !== name && (name === DB_DURATION ? labels[DB_SYSTEM] : labels[SERVER]);
      return {
        ...span(id, startMs, durationMs),
        parentId: spanIdOf(trace, parentId ?? 0),
        name: copyText(title, MAX_NAME_BYTES).toLowerCase(),
        ...(peer && { kind: 'CLIENT', remoteEndpoint: { serviceName: peer } }),
        tags: {
          ...asTags(details),
          ...tags,
          ...(labels.error_type && { error: labels.error_type }),
        },
      };
    });
  if (record.part !== 'main') return spans;
  const { method, route } = record;
  const own: ZipkinSpan = {
    ...span(0, 0, record.durationMs),
    ...(trace.parentSpanId && { parentId: trace.parentSpanId }),
    ...(method && { kind: 'SERVER' }),
    name: (method ? `${method} ${route}` : route).toLowerCase(),
    tags: requestTags(record),
  };
  return [own, ...spans];
}

function requestTags(record: RequestRecord): Record<string, string> {
  const { method, route, status, counters, details, labels, path, error: cause } = record;
  const totals = new Map<string, number>();
  for (const { name, value } of counters) totals.set(name, (totals.get(name) ?? 0) + value);
  const error = errorOf(record);
  return {
    ...Object.fromEntries([...totals].map(([name, total]) => [`counter.${name}`, String(total)])),
    ...asTags(details),
    ...labels,
    ...(method && {
      'http.method': method,
      'http.route': route,
      'http.status_code': String(status),
    }),
    ...(path !== undefined && { 'http.path': path }),
    ...(error && { error }),
    ...(cause && { 'exception.type': cause.type, 'exception.message': cause.message }),
    ...(cause?.stack && { 'exception.stacktrace': cause.stack }),
  };
}

function asTags(details: Details): Record<string, string> {
  return Object.fromEntries(
    Object.entries(details).map(([key, value]) => [
      key,
      typeof value === 'string' ? value : JSON.stringify(value),
    ]),
  );
}
