import { performance } from 'node:perf_hooks';
import type { Timer } from './bag.js';
import type { Link } from './chain.js';
import type { Reporter } from './errors.js';
import type { LabelSet } from './label-set.js';
import type { Labels } from './labels.js';

const MAX_PATH = 32;
export const NO_PATH: readonly string[] = Object.freeze([]);

export type Outcome = 'ok' | 'error' | 'unfinished';

/** A stretch of time that knows how much of it its children covered, even where they overlap. */
export class Interval {
  /** Negative while it runs. */
  durationMs = -1;
  /** Most timers have no children, and so need none of this. */
  private children: { open: number; since: number; coveredMs: number } | undefined = undefined;

  constructor(readonly start: number) {}

  get isOpen(): boolean {
    return this.durationMs < 0;
  }

  get elapsedMs(): number {
    return this.isOpen ? performance.now() - this.start : this.durationMs;
  }

  get selfMs(): number {
    const total = this.elapsedMs;
    if (!this.children) return total;
    const { open, since, coveredMs } = this.children;
    return Math.max(total - coveredMs - (open > 0 ? this.start + total - since : 0), 0);
  }

  childStarted(now: number): void {
    if (!this.isOpen) return;
    this.children ??= { open: 0, since: now, coveredMs: 0 };
    if (this.children.open++ === 0) this.children.since = now;
  }

  childEnded(now: number): void {
    const { children } = this;
    if (children && this.isOpen && --children.open === 0)
      children.coveredMs += now - children.since;
  }
}

export interface SpanOwner extends Reporter {
  startSpan(name: string, labels: Labels | undefined, parent: Span | undefined): Timer;
  endSpan(span: Span, outcome: Outcome, now: number): void;
}

/** A timer. It is also the handle that the user holds. */
export class Span implements Timer, Link<Span> {
  previous: Span | undefined = undefined;
  next: Span | undefined = undefined;
  outcome: Outcome = 'ok';
  errorType: string | undefined = undefined;
  /** A `time()` call ends its own timer, however long after the response. */
  isCall = false;
  readonly parentId: number;
  readonly path: readonly string[];
  private childPath: readonly string[] | undefined = undefined;

  constructor(
    private readonly owner: SpanOwner,
    readonly id: number,
    readonly name: string,
    public own: LabelSet,
    readonly interval: Interval,
    readonly parentInterval: Interval,
    parent: Span | undefined,
  ) {
    this.parentId = parent?.id ?? 0;
    this.path = parent?.pathOfChildren() ?? NO_PATH;
  }

  get elapsedMs(): number {
    return this.interval.elapsedMs;
  }

  finish(labels?: Labels): void {
    if (labels !== undefined) this.label(labels);
    this.owner.endSpan(this, 'ok', performance.now());
  }

  label(labels: Labels): void {
    if (this.interval.isOpen) this.own = this.own.with(labels, this.owner);
  }

  startTimer(name: string, labels?: Labels): Timer {
    return this.owner.startSpan(name, labels, this);
  }

  private pathOfChildren(): readonly string[] {
    this.childPath ??=
      this.path.length < MAX_PATH ? Object.freeze([...this.path, this.name]) : this.path;
    return this.childPath;
  }
}

/** Stands in where nothing can be recorded: it tells the time and does nothing else. */
export function idleTimer(): Timer {
  const interval = new Interval(performance.now());
  return {
    get elapsedMs(): number {
      return interval.elapsedMs;
    },
    finish(): void {
      interval.durationMs = interval.elapsedMs;
    },
    label(): void {},
    startTimer: idleTimer,
  };
}
