import { performance } from 'node:perf_hooks';
import type { Details } from '../../../support/json.js';
import type { Timer } from '../../model/bag.js';
import { timerTitle } from '../../model/call.js';
import type { Reporter } from '../../model/errors.js';
import type { Labels } from '../../model/labels.js';
import type { RunningRequest } from '../../model/sink.js';
import { withDetails } from '../details.js';
import type { LabelSet } from '../label-set.js';
import { Children } from './children.js';

export type Outcome = 'ok' | 'error' | 'cancelled' | 'unfinished';

/** A timer needs this much of the timers of its request, which import it. */
export interface TimerList {
  readonly work: Reporter;
  start(name: string, labels: Labels | undefined, parent: BagTimer): Timer;
  end(timer: BagTimer, outcome: Outcome): void;
}

/** A timer is also the handle that the user holds. */
export class BagTimer implements Timer {
  start = performance.now();
  outcome: Outcome = 'ok';
  errorType: string | undefined = undefined;
  details: Details | undefined = undefined;
  /** A `time()` call or an outgoing one ends its own timer, also after the response. */
  isCall = false;
  /** The duration is negative while the timer runs. */
  durationMs = -1;
  /** These are its neighbours among the open timers of its request. */
  previous: BagTimer | undefined = undefined;
  next: BagTimer | undefined = undefined;
  /** The timer of the whole request or job has no siblings. */
  readonly siblings: Children | undefined;
  private children: Children | undefined = undefined;
  /** The timer's children had covered this much time when it ended. What they do later changes nothing. */
  private coveredMs = 0;

  constructor(
    readonly timers: TimerList,
    readonly id: number,
    readonly name: string,
    public own: LabelSet,
    parent: BagTimer | undefined,
  ) {
    this.siblings = parent?.childStarted(this.start);
  }

  get isOpen(): boolean {
    return this.durationMs < 0;
  }

  get elapsedMs(): number {
    return this.isOpen ? performance.now() - this.start : this.durationMs;
  }

  get selfMs(): number {
    const total = this.elapsedMs;
    const covered = this.isOpen ? this.children?.coveredAt(this.start + total) : this.coveredMs;
    return Math.max(total - (covered ?? 0), 0);
  }

  finish(labels?: Labels): void {
    this.label(labels);
    this.timers.end(this, 'ok');
  }

  label(labels: Labels | undefined): void {
    if (this.isOpen) this.own = this.own.with(labels, this.timers.work);
  }

  annotate(details: object): void {
    if (this.isOpen) this.details = withDetails(this.details ?? {}, details, this.timers.work);
  }

  startTimer(name: string, labels?: Labels): Timer {
    return this.timers.start(name, labels, this);
  }

  stop(outcome: Outcome, now: number): void {
    this.durationMs = now - this.start;
    this.outcome = outcome;
    if (this.children) this.coveredMs = this.children.coveredAt(now);
    this.siblings?.end(now);
  }

  /** Returns `base` with how this timer ended. An `outcome` or `error_type` that the user gave wins. */
  labelsOn(base: LabelSet): LabelSet {
    let set = base.hasOutcome ? base : base.plus('outcome', this.outcome);
    if (this.errorType && !('error_type' in set.labels))
      set = set.plus('error_type', this.errorType);
    return set.merge(this.own);
  }

  describe(): RunningRequest['timers'][number] {
    const { name, elapsedMs, own, details } = this;
    const title = timerTitle({ name, labels: own.labels, details });
    return title === name ? { name, elapsedMs } : { name, elapsedMs, title };
  }

  private childStarted(now: number): Children {
    this.children ??= this.siblings?.below(this.id, this.name) ?? new Children(this.id);
    this.children.start(now);
    return this.children;
  }
}

/** An idle timer stands in where nothing can be recorded. It tells the time and does nothing else. */
export function idleTimer(): Timer {
  const start = performance.now();
  let end: number | undefined;
  return {
    get elapsedMs(): number {
      return (end ?? performance.now()) - start;
    },
    finish(): void {
      end ??= performance.now();
    },
    label(): void {},
    annotate(): void {},
    startTimer: idleTimer,
  };
}
