// The JSON that the inspector serves. The page imports these types too.

import type { CallTree } from '../../aggregation/profile/call-tree.js';
import type {
  Measurement,
  RecordedError,
  RequestRecord,
  TimerMeasurement,
} from '../../metrics/model/record.js';

/** A timer that one request calls this often is flagged as a likely N+1. */
export const MANY_CALLS = 10;
export const SLOT_MS = 5000;
export const SLOTS = 60;
/** Five minutes of them, at one a second. */
export const PROCESS_SAMPLES = 300;

export interface Slot {
  requests: number;
  errors: number;
  totalMs: number;
}

export interface RouteSummary extends Pick<CallTree, 'errors' | 'totalMs' | 'p50' | 'p95' | 'p99'> {
  title: string;
  requests: number;
  /** Over the last minute. */
  perSecond: number;
  /** The timer with the most self time, and its share of all self time in the route. */
  hottest: { name: string; share: number } | null;
  hasRepeats: boolean;
  /** `SLOTS` slots of `SLOT_MS`, oldest first. */
  history: Slot[];
}

export interface RouteDetail extends RouteSummary {
  tree: CallTree;
  counters: { name: string; total: number }[];
  kept: RequestSummary[];
}

export interface RequestSummary
  extends Pick<RequestRecord, 'id' | 'status' | 'startedAt' | 'durationMs'> {
  title: string;
  error: string | null;
  path: string | null;
}

export interface WaterfallTimer extends TimerMeasurement {
  /** Its name, or a call's statement or host. */
  title: string;
  depth: number;
  /** It ended after the response. */
  isLate: boolean;
}

export interface RequestDetail
  extends RequestSummary,
    Pick<RequestRecord, 'labels' | 'details' | 'trace'> {
  /** What was thrown. */
  cause: RecordedError | null;
  /** Each after its parent. */
  timers: WaterfallTimer[];
  measurements: (Measurement & { type: string; isLate: boolean })[];
  /** Timers and measurements beyond what is kept of one request. */
  omitted: number;
  /** When the last of the request's work ended. */
  endMs: number;
}

export interface ProcessSample {
  /** The longest delay of the event loop. */
  delayMs: number;
  cpuPercent: number;
  rssBytes: number;
  heapBytes: number;
}

export interface Overview {
  service: string;
  isPaused: boolean;
  since: number;
  routes: RouteSummary[];
  requests: Record<'recent' | 'slowest' | 'failed', RequestSummary[]>;
  running: {
    id: string;
    title: string;
    ageMs: number;
    timers: readonly { name: string; elapsedMs: number }[];
  }[];
  runningCount: number;
  /** One a second, oldest first. */
  process: ProcessSample[];
  health: Measurement[];
}
