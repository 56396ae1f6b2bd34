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
/** Five minutes of them, at one a second. */
export const PROCESS_SAMPLES = 300;

export interface Slot {
  requests: number;
  errors: number;
  totalMs: number;
}

/** Each list has a value for each slot, oldest first. */
export interface Plots {
  slotMs: number;
  requests: number[];
  errors: number[];
  meanMs: number[];
}

export interface RouteFigures
  extends Pick<CallTree, 'errors' | 'totalMs' | 'minMs' | 'maxMs' | 'p50' | 'p95' | 'p99'> {
  title: string;
  requests: number;
  /** How many answers were 1xx, and so on to 5xx. */
  statuses: number[];
  /** The most requests at once. */
  peak: number;
  /** The timer with the most self time, and its share of all self time in the route. */
  hottest: { name: string; share: number } | null;
  /** The costliest N+1, and its most calls in one request. */
  repeated: { name: string; calls: number } | null;
}

export interface RouteSummary extends RouteFigures {
  /** Over the last minute. */
  perSecond: number;
  hasRepeats: boolean;
  /** Five minutes in slots of `SLOT_MS`, oldest first. */
  history: Slot[];
}

export interface RouteDetail extends RouteSummary {
  tree: CallTree;
  plots: Plots;
  counters: { name: string; total: number }[];
  /** Slowest first. */
  kept: RequestSummary[];
  failed: RequestSummary[];
  /** Those that someone asked for. */
  caught: RequestSummary[];
  /** Whether the next request will be kept. */
  isWanted: boolean;
  failures: Failure[];
}

/** The failures of one type on one route. */
export interface Failure {
  title: string;
  type: string;
  count: number;
  latest: RequestSummary;
  cause: RecordedError | null;
}

type TimerFigures = Record<'calls' | 'errors' | 'totalMs' | 'maxMs' | 'mostCalls', number>;

/** What one route spent in a timer. */
export interface TimerUse extends TimerFigures {
  title: string;
  requests: number;
}

export interface TimerSummary extends TimerFigures {
  name: string;
  routes: number;
}

/** How long one route held the event loop. */
export interface LoopShare {
  title: string;
  requests: number;
  totalMs: number;
  /** In one callback. */
  longestMs: number;
}

export interface LoopReport {
  startedAt: number;
  isRunning: boolean;
  durationMs: number;
  elapsedMs: number;
  outside: Pick<LoopShare, 'totalMs' | 'longestMs'>;
  routes: LoopShare[];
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
  /** Whether many of it are an N+1. */
  isRoundTrip: boolean;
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
  requests: Record<'recent' | 'slowest' | 'failed' | 'caught', RequestSummary[]>;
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

/** The data of each view of the page. */
export interface Views {
  routes: (RouteFigures & { plots: Plots })[];
  route: RouteDetail;
  requests: Overview['requests'];
  request: RequestDetail;
  failures: { groups: Failure[]; forgotten: number };
  failure: Failure;
  timers: { timers: TimerSummary[]; count: number };
  timer: TimerUse[];
  search: { routes: string[]; timers: TimerSummary[]; requests: RequestSummary[]; isCut: boolean };
  running: Pick<Overview, 'running' | 'runningCount'>;
  loop: LoopReport | null;
  process: Pick<Overview, 'process' | 'health'>;
}

export interface View<Name extends keyof Views> {
  service: string;
  isPaused: boolean;
  hasProblems: boolean;
  /** When the period began. */
  from: number;
  now: number;
  /** `undefined` where the address names nothing that is kept. */
  data: Views[Name] | undefined;
}
