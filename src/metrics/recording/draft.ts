import { nextId } from '../../support/ids.js';
import type { Details } from '../../support/json.js';
import type { Work } from '../delivery/open-work.js';
import type { MetricsError } from '../model/errors.js';
import { METHOD, ROUTE, STATUS, UNMATCHED } from '../model/labels.js';
import { JOB_DURATION, REQUEST_DURATION } from '../model/names.js';
import type { GaugeMeasurement, RequestRecord, TimerMeasurement, Trace } from '../model/record.js';
import type { RunningRequest } from '../model/sink.js';
import { type Caller, startTrace } from '../model/trace.js';
import { Entries } from './entries.js';
import type { LabelSet } from './label-set.js';
import type { Mount } from './mount.js';
import { type BagTimer, Timers } from './timer.js';

const MAX_SAMPLES = 10_000;
const NO_DETAILS: Details = Object.freeze({});

/** Finds a request's route, in the way of one framework. */
export interface RouteFinder {
  /** The route as far as it is known now. Never throws. */
  route(): string;
  /** Whether the request has reached a route, and so will reach no other once it has ended. */
  readonly hasRoute: boolean;
}

/** What a bag has recorded and not yet handed over. It decides when that becomes a record. */
export class Draft<M extends Mount = Mount> implements Work {
  /** A request that passes the mounts of two sinks makes records for both. */
  readonly mounts: M[];
  readonly timers: Timers;
  readonly noLabels: LabelSet;
  readonly entries = new Entries();
  labels: LabelSet;
  details = NO_DETAILS;
  trace: Trace | null = null;
  private readonly id = nextId();
  private readonly startedAt = Date.now();
  private route = UNMATCHED;
  private status: number | null = null;
  /** What a mount's `labels` or `skip` function said of this request. */
  private answers: Map<Mount, LabelSet | 'skip'> | undefined = undefined;
  private samples = 0;
  /** The response, and each running `time()` call: what `close` waits for. */
  private holds = 1;

  constructor(
    mount: M,
    /** `null` for a job. */
    private readonly method: string | null,
    /** Dropped once the route is final, so that late work does not keep the request in memory. */
    private finder?: RouteFinder,
    private readonly caller?: Caller,
  ) {
    this.labels = this.noLabels = mount.labels.table.empty;
    this.timers = new Timers(this, method ? REQUEST_DURATION : JOB_DURATION, this.noLabels);
    this.mounts = [mount];
    this.enter(mount);
  }

  get isOpen(): boolean {
    return this.timers.whole.isOpen;
  }

  /** Also delivers to this mount's sink. Only while the draft is open. */
  attach(mount: M): void {
    this.mounts.push(mount);
    this.enter(mount);
  }

  answer(mount: M, labels: LabelSet | 'skip'): void {
    this.answers = (this.answers ?? new Map()).set(mount, labels);
  }

  report(error: MetricsError): void {
    if (this.mounts.some(({ options }) => options.strict)) throw error;
    for (const mount of this.mounts) mount.report(error);
  }

  setRoute(route: string): void {
    this.route = route;
    this.finder = undefined;
  }

  /** To be called after each new entry or finished timer. */
  sampleAdded(): void {
    if (++this.samples >= MAX_SAMPLES) this.handOver();
    else if (this.samples === 1 && !this.isOpen) {
      for (const { outbox } of this.mounts) outbox.expectLate(this);
    }
  }

  hold(): void {
    if (this.holds++ === 0) for (const { outbox } of this.mounts) outbox.work.enter(this);
  }

  release(): void {
    if (--this.holds === 0) for (const { outbox } of this.mounts) outbox.work.leave(this);
  }

  /** Delivers the main record. `errorType` says who cut the response, or is the name of a job's error. */
  end(status: number | null, errorType: string | undefined): void {
    const isError = errorType !== undefined || (status ?? 0) >= 500;
    this.timers.endWhole(isError ? 'error' : 'ok', errorType);
    this.status = status;
    this.deliver('main');
    // A request that was abandoned before its route matched may still reach it.
    if (errorType === undefined || this.finder?.hasRoute) this.finder = undefined;
    this.release();
  }

  handOver(): void {
    for (const { outbox } of this.mounts) outbox.work.late.delete(this);
    if (this.samples > 0) this.deliver(this.isOpen ? 'early' : 'late');
  }

  describe(): RunningRequest | undefined {
    if (!this.isOpen) return undefined;
    return {
      id: this.id,
      kind: this.method ? 'request' : 'job',
      route: this.finder?.route() ?? this.route,
      method: this.method,
      ageMs: this.timers.whole.elapsedMs,
      timers: this.timers.open.slice(0, 100).map(({ name, elapsedMs }) => ({ name, elapsedMs })),
    };
  }

  private enter({ outbox, sampleRate }: Mount): void {
    outbox.work.enter(this);
    if (sampleRate !== undefined || this.caller) {
      this.trace ??= startTrace(this.caller, sampleRate ?? 1);
    }
  }

  /** Makes every record before it pushes any, since a push may run code that records. */
  private deliver(part: RequestRecord['part']): void {
    if (this.finder) this.route = this.finder.route();
    const records = this.mounts.map((mount) => this.toRecord(part, mount));
    this.entries.clear();
    this.timers.finished = [];
    this.samples = 0;
    records.forEach((record, i) => {
      if (record) this.mounts[i]?.outbox.queue.push(record);
    });
  }

  /** Completes each measurement's labels, as this mount wants them. */
  private toRecord(part: RequestRecord['part'], mount: Mount): RequestRecord | undefined {
    const given = this.answers?.get(mount) ?? mount.labels;
    if (given === 'skip') return undefined;
    const { whole, finished } = this.timers;
    const own = given.merge(this.labels);
    const routed = own.plus(ROUTE, this.route);
    const base = mount.options.routeLabel === false ? own : routed;
    const hasWhole = part === 'main' && mount.isTimed;
    const timers = new Array<TimerMeasurement>(finished.length + (hasWhole ? 1 : 0));
    let i = 0;
    for (const timer of finished) timers[i++] = this.measure(timer, timer.labelsOn(base), mount);
    if (hasWhole) timers[i] = this.measure(whole, this.labelsOfWhole(routed), mount);
    return {
      id: this.id,
      part,
      kind: this.method ? 'request' : 'job',
      route: this.route,
      method: this.method,
      status: this.status,
      aborted: this.method !== null && whole.errorType !== undefined,
      startedAt: this.startedAt,
      durationMs: whole.elapsedMs,
      selfMs: whole.selfMs,
      labels: own.labels,
      details: this.details,
      trace: this.trace,
      counters: this.entries.measure('counter', base),
      gauges: this.entries.measure('gauge', mount.labels) as GaugeMeasurement[],
      observations: this.entries.measure('observation', base),
      timers,
    };
  }

  private labelsOfWhole(routed: LabelSet): LabelSet {
    const { whole } = this.timers;
    if (!this.method) return whole.labelsOn(routed);
    const answered = routed.plus(METHOD, this.method).plus(STATUS, this.status ?? 0);
    return whole.errorType ? answered.plus('error_type', whole.errorType) : answered;
  }

  private measure(timer: BagTimer, { labels }: LabelSet, { isTimed }: Mount): TimerMeasurement {
    // The request's own timer has a status in place of an `outcome` label.
    const isRequest = timer.id === 0 && this.method !== null;
    return {
      name: timer.name,
      id: timer.id,
      parentId: timer.parentId === 0 && !isTimed ? null : timer.parentId,
      path: timer.path,
      startMs: timer.start - this.timers.whole.start,
      durationMs: timer.elapsedMs,
      selfMs: timer.selfMs,
      outcome: isRequest ? timer.outcome : (labels.outcome as string),
      labels,
    };
  }
}
