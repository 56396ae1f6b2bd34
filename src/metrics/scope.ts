import { performance } from 'node:perf_hooks';
import type { Timer } from './bag.js';
import { Chain } from './chain.js';
import type { OpenWork } from './channel.js';
import type { Entries } from './entries.js';
import { MetricsError } from './errors.js';
import { nextId } from './ids.js';
import type { LabelSet } from './label-set.js';
import type { Labels } from './labels.js';
import type { Mount } from './mount.js';
import { acceptName } from './names.js';
import type { Details, RequestRecord, Trace } from './record.js';
import { type Draft, seal } from './seal.js';
import type { RunningRequest } from './sink.js';
import { Interval, idleTimer, type Outcome, Span, type SpanOwner } from './span.js';
import { type Caller, startTrace } from './trace.js';

const MAX_SAMPLES = 10_000;
const MAX_OPEN_TIMERS = 10_000;
const MAX_LATE_REQUESTS = 1000;
const NO_DETAILS: Details = Object.freeze({});

export const UNMATCHED = '(unmatched)';

export interface RouteSource {
  /** The route as far as it is known now. Never throws. */
  route(): string;
}

/** One mount's part in one request. A request that passes mounts of two sinks has two. */
export class Outlet implements OpenWork {
  previous: OpenWork | undefined = undefined;
  next: OpenWork | undefined = undefined;
  labels: LabelSet;
  isSkipped = false;

  constructor(
    readonly mount: Mount,
    private readonly scope: Scope,
  ) {
    this.labels = mount.labels;
  }

  describe(): RunningRequest | undefined {
    return this.scope.describe();
  }

  handOver(): void {
    this.scope.handOver();
  }
}

/** The life of one request or job: it holds what was written, and decides when that is delivered. */
export class Scope implements Draft, SpanOwner {
  readonly id = nextId();
  readonly startedAt = Date.now();
  readonly interval = new Interval(performance.now());
  readonly outlets: Outlet[];
  readonly openSpans = new Chain<Span>();
  readonly noLabels: LabelSet;
  route = UNMATCHED;
  status: number | null = null;
  errorType: string | undefined = undefined;
  labels: LabelSet;
  details = NO_DETAILS;
  trace: Trace | null = null;
  counters: Entries | undefined = undefined;
  gauges: Entries | undefined = undefined;
  observations: Entries | undefined = undefined;
  readonly finishedSpans = new Chain<Span>();
  stage: Timer | undefined = undefined;
  /** Names of timers that were ended for the user, who may still try to finish them. */
  unfinished: Set<string> | undefined = undefined;
  private samples = 0;
  private lastSpanId = 0;
  /** The response, and each running `time()` call: what `close` waits for. */
  private holds = 1;

  constructor(
    mount: Mount,
    readonly method: string | null,
    /** Dropped once the route is final, so that late work does not keep the request in memory. */
    private source: RouteSource | undefined,
    private readonly caller?: Caller,
  ) {
    this.labels = this.noLabels = mount.channel.labels.empty;
    this.outlets = [this.openOutlet(mount)];
  }

  get isAmbient(): boolean {
    return this.outlets.some(({ mount }) => mount.ambient);
  }

  /** Also delivers to this mount's sink. Only for a scope that has not ended. */
  attach(mount: Mount): void {
    this.outlets.push(this.openOutlet(mount));
  }

  report(error: MetricsError): void {
    if (this.outlets.some(({ mount }) => mount.strict)) throw error;
    for (const { mount } of this.outlets) mount.report(error);
  }

  setRoute(route: string): void {
    this.route = route;
    this.source = undefined;
  }

  /** To be called after each new entry or finished timer. */
  sampleAdded(): void {
    if (++this.samples >= MAX_SAMPLES) this.handOver();
    else if (this.samples === 1 && !this.interval.isOpen) this.scheduleLateRecord();
  }

  startSpan(name: string, labels: Labels | undefined, parent: Span | undefined): Timer {
    if (!acceptName(name, this)) return idleTimer();
    const own = this.noLabels.with(labels, this);
    if (this.openSpans.size >= MAX_OPEN_TIMERS) this.evictOldestSpan();
    const interval = new Interval(performance.now());
    const around = parent?.interval ?? this.interval;
    const span = new Span(this, ++this.lastSpanId, name, own, interval, around, parent);
    around.childStarted(interval.start);
    this.openSpans.add(span);
    return span;
  }

  endSpan(span: Span, outcome: Outcome, now: number): void {
    if (!span.interval.isOpen) return;
    span.interval.durationMs = now - span.interval.start;
    span.parentInterval.childEnded(now);
    span.outcome = outcome;
    this.openSpans.remove(span);
    this.finishedSpans.add(span);
    this.sampleAdded();
  }

  hold(): void {
    if (this.holds++ === 0) for (const outlet of this.outlets) outlet.mount.channel.enter(outlet);
  }

  release(): void {
    if (--this.holds === 0) for (const outlet of this.outlets) outlet.mount.channel.leave(outlet);
  }

  /** Delivers the main record. To be called once. */
  end(status: number | null, errorType: string | undefined): void {
    const now = performance.now();
    if (this.openSpans.size > 0) {
      for (const span of this.openSpans.toArray()) {
        if (span === this.stage) this.endSpan(span, 'ok', now);
        else if (!span.isCall) this.abandon(span, now);
      }
    }
    this.interval.durationMs = now - this.interval.start;
    this.status = status;
    this.errorType = errorType;
    this.deliver('main');
    // A request that was abandoned before its route matched may still reach it.
    if (errorType === undefined || this.route !== UNMATCHED) this.source = undefined;
    this.release();
  }

  /** Delivers what was written so far, as an early or a late record. */
  handOver(): void {
    for (const { mount } of this.outlets) mount.channel.lateWork.delete(this);
    if (this.samples > 0) this.deliver(this.interval.isOpen ? 'early' : 'late');
  }

  describe(): RunningRequest | undefined {
    if (!this.interval.isOpen) return undefined;
    return {
      id: this.id,
      kind: this.method === null ? 'job' : 'request',
      route: this.source?.route() ?? this.route,
      method: this.method,
      ageMs: this.interval.elapsedMs,
      timers: this.openSpans.toArray(100).map(({ name, elapsedMs }) => ({ name, elapsedMs })),
    };
  }

  private openOutlet(mount: Mount): Outlet {
    const outlet = new Outlet(mount, this);
    mount.channel.enter(outlet);
    if (mount.sampleRate !== undefined || this.caller) {
      this.trace ??= startTrace(this.caller, mount.sampleRate ?? 1);
    }
    return outlet;
  }

  private deliver(part: RequestRecord['part']): void {
    if (this.source) this.route = this.source.route();
    this.deliverFrom(0, part);
  }

  /** Seals for every outlet before it pushes to any, since a push may run code that records. */
  private deliverFrom(index: number, part: RequestRecord['part']): void {
    const { isSkipped, mount, labels } = this.outlets[index] as Outlet;
    const record = isSkipped ? undefined : seal(this, part, mount, labels);
    if (index + 1 < this.outlets.length) {
      this.deliverFrom(index + 1, part);
    } else {
      this.counters = this.gauges = this.observations = undefined;
      this.finishedSpans.clear();
      this.samples = 0;
    }
    if (record) mount.channel.queue.push(record);
  }

  private scheduleLateRecord(): void {
    for (const { mount } of this.outlets) {
      const { channel } = mount;
      if (channel.lateWork.size >= MAX_LATE_REQUESTS) channel.drain();
      if (channel.lateWork.size === 0) setImmediate(() => channel.drain());
      channel.lateWork.add(this);
    }
  }

  private abandon(span: Span, now: number): void {
    this.unfinished ??= new Set();
    if (this.unfinished.size < MAX_OPEN_TIMERS) this.unfinished.add(span.name);
    this.endSpan(span, 'unfinished', now);
  }

  private evictOldestSpan(): void {
    const oldest = this.openSpans.first as Span;
    if (oldest.isCall) return this.openSpans.remove(oldest);
    const isFirst = this.unfinished === undefined;
    this.abandon(oldest, performance.now());
    if (!isFirst) return;
    const message =
      'One request has 10,000 open timers, so the oldest end as "unfinished". Finish each ' +
      'timer that you start, or use time().';
    this.report(new MetricsError('LIMIT_EXCEEDED', message));
  }
}
