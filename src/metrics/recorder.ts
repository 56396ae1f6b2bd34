import { performance } from 'node:perf_hooks';
import type { Bag, Progress, Timer } from './bag.js';
import { context } from './context.js';
import { withDetails } from './details.js';
import { Entries } from './entries.js';
import { MetricsError } from './errors.js';
import { type Labels, MAX_VALUE_BYTES } from './labels.js';
import { acceptName } from './names.js';
import { idleProgress, startProgress } from './progress.js';
import type { Scope } from './scope.js';
import { whenSettled } from './settle.js';
import { idleTimer, Span } from './span.js';
import { copyText, quote } from './text.js';
import { outgoingHeaders, spanIdOf, startTrace } from './trace.js';

/** Forgives the rounding in sums such as 0.3 − 0.1 − 0.2. */
const ROUNDING = 1e-9;
let lastGaugeWrite = 0;

/** The bag: checks each call, and writes it to the scope. {@link Bag} has the contract. */
export class Recorder implements Bag {
  readonly #scope: Scope;
  /** Until a `time()` call has run under the context, there is no parent to look up. */
  #hasFrames = false;
  /** Without the context, a parent is known only until its function first awaits. */
  #syncParent: Span | undefined;

  constructor(scope: Scope) {
    this.#scope = scope;
  }

  increment(name: string, by: number | Labels = 1, labels?: Labels): void {
    if (typeof by === 'object' && by !== null) this.#count(name, 1, by);
    else this.#count(name, by, labels);
  }

  decrement(name: string, by: number | Labels = 1, labels?: Labels): void {
    if (typeof by === 'object' && by !== null) return this.decrement(name, 1, by);
    if (!this.#accepts(name, by, 0)) return;
    const scope = this.#scope;
    const own = scope.noLabels.with(labels, scope);
    const entry = scope.counters?.find(name, own);
    const left = (entry?.value ?? 0) - by;
    if (entry) entry.value = Math.max(left, 0);
    if (left >= -ROUNDING) return;
    const message =
      `decrement(${quote(name)}) would go below zero, and stopped there. It only takes back this ` +
      "request's undelivered count with the same labels. For a level, use gauge().";
    scope.report(new MetricsError('ILLEGAL_VALUE', message));
  }

  gauge(name: string, value: number, labels?: Labels): void {
    if (!this.#accepts(name, value, -Infinity)) return;
    const scope = this.#scope;
    const own = scope.noLabels.with(labels, scope);
    // Two writes within one tick of the clock still need an order.
    lastGaugeWrite = Math.max(performance.timeOrigin + performance.now(), lastGaugeWrite + 0.0005);
    scope.gauges ??= new Entries();
    const entry = scope.gauges.find(name, own);
    if (entry) {
      entry.value = value;
      entry.writtenAt = lastGaugeWrite;
      return;
    }
    scope.gauges.add(name, own, value, lastGaugeWrite);
    scope.sampleAdded();
  }

  observe(name: string, value: number, labels?: Labels): void {
    if (!this.#accepts(name, value, -Infinity)) return;
    const scope = this.#scope;
    const own = scope.noLabels.with(labels, scope);
    scope.observations ??= new Entries();
    scope.observations.add(name, own, value);
    scope.sampleAdded();
  }

  time<T>(name: string, fn: (timer: Timer) => T, labels?: Labels): T {
    const scope = this.#scope;
    if (typeof fn !== 'function') {
      const message = `time(${quote(name)}) needs a function, as in time('db', () => query()).`;
      scope.report(new MetricsError('ILLEGAL_VALUE', message));
      return fn;
    }
    const span = this.startTimer(name, labels);
    if (!(span instanceof Span)) return fn(idleTimer());
    span.isCall = true;
    scope.hold();
    const run = (): T =>
      whenSettled(
        () => fn(span),
        (errorType) => {
          if (span.interval.isOpen) span.errorType = errorType;
          scope.endSpan(span, errorType === undefined ? 'ok' : 'error', performance.now());
          scope.release();
        },
      ) as T;
    if (scope.isAmbient) {
      this.#hasFrames = true;
      return context.run({ bag: this, timer: span }, run);
    }
    const outer = this.#syncParent;
    this.#syncParent = span;
    try {
      return run();
    } finally {
      this.#syncParent = outer;
    }
  }

  startTimer(name: string, labels?: Labels): Timer {
    return this.#scope.startSpan(name, labels, this.#parent());
  }

  finishTimer(name: string, labels?: Labels): void {
    const scope = this.#scope;
    for (let span = scope.openSpans.last; span; span = span.previous) {
      if (span.name === name && !span.isCall) return span.finish(labels);
    }
    if (scope.unfinished?.has(name) || !acceptName(name, scope)) return;
    const message =
      `finishTimer(${quote(name)}) found no open timer of that name. Call startTimer() first, ` +
      'in the same request, and finish each timer once.';
    scope.report(new MetricsError('TIMER_NOT_STARTED', message));
  }

  stage(name: string): void {
    this.#scope.stage?.finish();
    this.#scope.stage = this.startTimer(name);
  }

  progress(name: string): Progress {
    if (!acceptName(name, this.#scope)) return idleProgress;
    return startProgress(name, (steps) => this.#count(name, steps, undefined));
  }

  label(labels: Labels): void {
    this.#scope.labels = this.#scope.labels.with(labels, this.#scope);
  }

  annotate(details: object): void {
    const scope = this.#scope;
    scope.details = withDetails(scope.details, details, scope);
    // Late details need a record to travel in, even if nothing is measured.
    if (!scope.interval.isOpen) scope.sampleAdded();
  }

  setRoute(template: string): void {
    if (typeof template === 'string' && template !== '') {
      return this.#scope.setRoute(copyText(template, MAX_VALUE_BYTES));
    }
    const message = `setRoute() needs a template such as '/users/:id', not ${quote(template)}.`;
    this.#scope.report(new MetricsError('ILLEGAL_VALUE', message));
  }

  traceHeaders(): Record<string, string> {
    const scope = this.#scope;
    scope.trace ??= startTrace(undefined, 1);
    const { trace } = scope;
    // A service that sends no spans passes its caller's on, so that the trace has no hole.
    const sendsSpans = scope.outlets.some(({ mount }) => mount.sampleRate !== undefined);
    const ownSpanId = spanIdOf(trace, this.#parent()?.id ?? 0);
    return outgoingHeaders(trace, sendsSpans ? ownSpanId : (trace.parentSpanId ?? ownSpanId));
  }

  #count(name: string, by: number, labels: Labels | undefined): boolean {
    if (!this.#accepts(name, by, 0)) return false;
    const scope = this.#scope;
    const own = scope.noLabels.with(labels, scope);
    scope.counters ??= new Entries();
    const entry = scope.counters.find(name, own);
    if (entry) {
      entry.value += by;
    } else {
      scope.counters.add(name, own, by);
      scope.sampleAdded();
    }
    return true;
  }

  #accepts(name: string, value: number, min: number): boolean {
    if (!acceptName(name, this.#scope)) return false;
    return (Number.isFinite(value) && value >= min) || this.#refuse(name, value);
  }

  #refuse(name: string, value: number): false {
    // The message leaves out what varies, so that one mistake is printed once.
    const kind = typeof value === 'string' ? 'a string' : quote(value);
    const message = Number.isFinite(value)
      ? `The counter ${quote(name)} got a negative amount. Use decrement(), or gauge() for a level.`
      : `${quote(name)} needs a finite number, and got ${kind}. The value was left out.`;
    this.#scope.report(new MetricsError('ILLEGAL_VALUE', message));
    return false;
  }

  #parent(): Span | undefined {
    if (!this.#hasFrames) return this.#syncParent;
    const frame = context.getStore();
    return frame?.bag === this ? (frame.timer as Span | undefined) : undefined;
  }
}
