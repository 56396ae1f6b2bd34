import { routeTitle } from '../../aggregation/profile/profile.js';
import { timerTitle } from '../../metrics/model/call.js';
import {
  errorOf,
  type RecordedLabels,
  type RequestRecord,
  type TimerMeasurement,
} from '../../metrics/model/record.js';
import { textBytes } from '../../metrics/model/record-size.js';
import { type Details, jsonBytes } from '../../support/json.js';
import type { Overview, RequestDetail, RequestSummary, WaterfallTimer } from './data.js';

const MAX_RECENT = 100;
const MAX_SLOWEST = 50;
const MAX_FAILED = 50;
const MAX_UNFINISHED = 20;
const MAX_TIMERS = 300;
const MAX_MEASUREMENTS = 100;
/** For one request's details, and again for its timers', and for its labels that are not shared with other requests. */
const MAX_TEXT_BYTES = 24_000;

/** All the records of one request, as far as they fit. */
class KeptRequest {
  summary: RequestSummary;
  private extras: Pick<RequestDetail, 'labels' | 'details' | 'trace' | 'cause'>;
  private timers: (TimerMeasurement & { isLate: boolean })[] = [];
  private readonly measurements: RequestDetail['measurements'] = [];
  private omitted = 0;
  private labelRoom = MAX_TEXT_BYTES;
  private detailRoom = MAX_TEXT_BYTES;
  private readonly timerDetails = new Map<string, Details>();

  constructor(record: RequestRecord) {
    this.summary = summarize(record);
    this.extras = { labels: {}, details: {}, trace: null, cause: null };
  }

  add(record: RequestRecord): void {
    const { part, labels, details, trace } = record;
    const isLate = part === 'late';
    if (part === 'main') this.summary = summarize(record);
    this.extras = {
      labels: this.keep(labels),
      details: textBytes.has(record) ? fitted(details) : details,
      trace,
      cause: record.error ?? null,
    };
    for (const timer of record.timers) {
      if (timer.id !== 0)
        this.timers.push({
          ...timer,
          labels: this.keep(timer.labels),
          ...(timer.details && { details: this.keepDetails(timer.details) }),
          isLate,
        });
    }
    if (this.timers.length > MAX_TIMERS) {
      // The longest explain most, and include the parents of most that are kept.
      this.omitted += this.timers.length - MAX_TIMERS;
      this.timers = this.timers.sort((a, b) => b.durationMs - a.durationMs).slice(0, MAX_TIMERS);
    }
    for (const type of ['counter', 'gauge', 'observation'] as const) {
      for (const { name, value, labels } of record[`${type}s`]) {
        if (this.measurements.length < MAX_MEASUREMENTS)
          this.measurements.push({ type, name, value, labels: this.keep(labels), isLate });
        else this.omitted++;
      }
    }
  }

  detail(): RequestDetail {
    const { summary, extras, measurements, omitted } = this;
    const ids = new Set<number | null>(this.timers.map(({ id }) => id));
    const inOrder = this.timers.toSorted((a, b) => a.id - b.id);
    const below = (parent: number | undefined, depth: number): WaterfallTimer[] =>
      inOrder
        .filter(({ parentId }) => (parent === undefined ? !ids.has(parentId) : parentId === parent))
        .flatMap((timer) => [
          { ...timer, title: timerTitle(timer), depth },
          ...below(timer.id, depth + 1),
        ]);
    const endMs = Math.max(
      summary.durationMs,
      ...inOrder.map(({ startMs, durationMs }) => startMs + durationMs),
    );
    return { ...summary, ...extras, timers: below(undefined, 0), measurements, omitted, endMs };
  }

  /** Repeats of a statement share their details, and so take room once. */
  private keepDetails(details: Details): Details {
    const key = JSON.stringify(details);
    const known = this.timerDetails.get(key);
    const bytes = jsonBytes(details) + 2 * key.length;
    if (known || bytes > this.detailRoom) return known ?? CUT_DETAILS;
    this.detailRoom -= bytes;
    this.timerDetails.set(key, details);
    return details;
  }

  /** Frozen labels are in the sink's table, and so cost nothing more. */
  private keep(labels: RecordedLabels): RecordedLabels {
    if (Object.isFrozen(labels)) return labels;
    const bytes = jsonBytes(labels);
    if (bytes > this.labelRoom) return labels.error_type ? CUT_ERROR_LABELS : CUT_LABELS;
    this.labelRoom -= bytes;
    return labels;
  }
}

const CUT = '[cut]';
const CUT_DETAILS = { details: CUT };
const CUT_LABELS = { labels: CUT };
const CUT_ERROR_LABELS = { labels: CUT, error_type: CUT };

function fitted(details: Details): Details {
  let room = MAX_TEXT_BYTES;
  const entries = Object.entries(details).map(([key, value]) => {
    const bytes = jsonBytes(value);
    if (bytes > room) return [key, CUT];
    room -= bytes;
    return [key, value];
  });
  return Object.fromEntries(entries);
}

function summarize(record: RequestRecord): RequestSummary {
  const { id, status, startedAt, durationMs } = record;
  return {
    id,
    title: routeTitle(record),
    status,
    startedAt,
    durationMs,
    error: errorOf(record) ?? null,
    path: record.path ?? null,
  };
}

/** The recent, the slowest and the failed requests. */
export class RequestLists {
  private readonly lists = {
    recent: [] as KeptRequest[],
    slowest: [] as KeptRequest[],
    failed: [] as KeptRequest[],
  };
  /** Those with an early record and no main one yet. */
  private readonly unfinished: KeptRequest[] = [];

  add(record: RequestRecord): void {
    if (record.part === 'late') return this.find(record.id)?.add(record);
    const at = this.unfinished.findIndex(({ summary }) => summary.id === record.id);
    const request = (at >= 0 && this.unfinished.splice(at, 1)[0]) || new KeptRequest(record);
    request.add(record);
    if (record.part === 'early') return insert(this.unfinished, 0, request, MAX_UNFINISHED);
    const { recent, slowest, failed } = this.lists;
    insert(recent, 0, request, MAX_RECENT);
    if (request.summary.error !== null) insert(failed, 0, request, MAX_FAILED);
    const rank =
      slowest.findLastIndex(({ summary }) => summary.durationMs >= record.durationMs) + 1;
    insert(slowest, rank, request, MAX_SLOWEST);
  }

  summaries(): Overview['requests'] {
    const of = (list: KeptRequest[]): RequestSummary[] => list.map(({ summary }) => summary);
    return {
      recent: of(this.lists.recent),
      slowest: of(this.lists.slowest),
      failed: of(this.lists.failed),
    };
  }

  /** Slowest first. */
  ofRoute(title: string): RequestSummary[] {
    const all = new Set(Object.values(this.summaries()).flat());
    return [...all]
      .filter((each) => each.title === title)
      .sort((a, b) => b.durationMs - a.durationMs);
  }

  detail(id: string): RequestDetail | undefined {
    return this.find(id)?.detail();
  }

  private find(id: string): KeptRequest | undefined {
    const hasId = ({ summary }: KeptRequest): boolean => summary.id === id;
    return (
      this.lists.recent.find(hasId) ??
      this.lists.slowest.find(hasId) ??
      this.lists.failed.find(hasId)
    );
  }
}

function insert(list: KeptRequest[], at: number, request: KeptRequest, max: number): void {
  if (at >= max) return;
  list.splice(at, 0, request);
  if (list.length > max) list.pop();
}
