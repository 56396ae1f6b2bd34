// The JSON that the inspector serves. The page imports this too, so it uses nothing of Node.

import type { CallTree } from '../aggregation/profile/call-tree.js';
import type {
  Measurement,
  RecordedError,
  RequestRecord,
  TimerMeasurement,
} from '../metrics/model/record.js';

/** A timer that one request calls this often is flagged as a likely N+1. */
export const MANY_CALLS = 10;
export const SLOT_MS = 5000;
/** Five minutes of them, at one a second. */
export const PROCESS_SAMPLES = 300;

/** A callback this long delays every other request noticeably. */
export const BLOCKS_MS = 50;
/** A list shows only the start of a long text, and so stays quick to send. */
const LIST_CHARS = 200;

export function shorten(text: string): string {
  return text.length > LIST_CHARS ? `${text.slice(0, LIST_CHARS)}…` : text;
}

export const POOL_WAIT = 'db.client.connection.wait_time';
const PLAIN_NAMES = new Map([
  [POOL_WAIT, 'Waiting for a connection'],
  ['db.client.operation.duration', 'Other database calls'],
  ['http.client.request.duration', 'Other outgoing calls'],
]);

/** A timer's title, or words for it where that is only the name of a built-in metric. */
export function plainName(title: string): string {
  return PLAIN_NAMES.get(title) ?? title;
}

/** A function, and a line of its file. */
export interface Place {
  name: string;
  file: string;
  line: number;
}

export function placeText({ file, line }: Place): string {
  return `${file}:${line}`;
}

/** What a few requests have shown of one of a route's calls. */
export interface Origin {
  /** Where the app makes it most often. */
  place: Place | null;
  /** These lines make the same call, but less often. */
  others?: Place[];
  /** Of an HTTP call, up to three as `host:port/path`. */
  targets: string[];
}

export function placesOf(origin: Origin | undefined): Place[] {
  return origin?.place ? [origin.place, ...(origin.others ?? [])] : [];
}

export interface FunctionTime extends Place {
  ms: number;
  /** It is the app's, and not a library's or Node's. */
  isOwn: boolean;
}

export interface Flame extends FunctionTime {
  children: Flame[];
}

export interface RouteCpu {
  totalMs: number;
  /** The app's own first, and each kind heaviest first. */
  functions: FunctionTime[];
  flame: Flame[];
}

export interface Problem {
  kind: 'failing' | 'hanging' | 'repeated' | 'slow' | 'pool' | 'blocked';
  route: string | null;
  text: string;
  place: Place | null;
  /** What it has cost: requests, or else time. */
  requests: number;
  ms: number;
  /** The view of the page that shows it, with that view's options. */
  evidence: { view: string; of?: string; type?: string; at?: string };
}

export interface Slot {
  requests: number;
  errors: number;
  totalMs: number;
}

/** Each list has a value for each slot, oldest first. */
export interface Plots {
  slotMs: number;
  /** When the last slot began. */
  lastAt: number;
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
  /** The timer with the most self time, and its share of the route's time. */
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
  /** By a call's title. */
  origins: Record<string, Origin>;
  /** From the latest measurement, as the next two are. */
  functions: FunctionTime[];
  cpu: Omit<RouteCpu, 'functions'> | null;
  /** The mean time that a request waited while others blocked the event loop, and its share of the request. */
  loopWait: { ms: number; share: number } | null;
}

/** The failures of one type on one route, from one line of the app. */
export interface Failure {
  title: string;
  type: string;
  place: Place | null;
  count: number;
  latest: RequestSummary;
  cause: RecordedError | null;
}

/** What tells a group from the others of its route, in an address. */
export function failureOptions({ type, place }: Failure): { type: string; at: string } {
  return { type, at: place ? placeText(place) : '' };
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
  /** The function that takes most of it, if one stands out. */
  heaviest: FunctionTime | null;
}

export interface LoopReport {
  startedAt: number;
  isRunning: boolean;
  durationMs: number;
  elapsedMs: number;
  /** How long the start of the profiler held the event loop. */
  pauseMs: number;
  /** Why there is no CPU profile. */
  noProfile: string | null;
  outside: Omit<LoopShare, 'title' | 'requests'>;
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
  /** This line made the call. It is known in the few requests that are followed. */
  place?: Place;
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
  problems: Problem[];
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
  problems: { problems: Problem[]; requests: number };
  routes: RouteFigures[];
  route: RouteDetail;
  requests: Overview['requests'];
  request: RequestDetail & Pick<RouteDetail, 'origins'>;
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
  /** Whether reqstats itself has dropped or reported something. */
  hasProblems: boolean;
  failures: number;
  /** What is left of a measurement that runs. */
  measuringMs: number | null;
  /** When the period began. */
  from: number;
  now: number;
  /** `undefined` where the address names nothing that is kept. */
  data: Views[Name] | undefined;
}
