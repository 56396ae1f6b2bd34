import { performance } from 'node:perf_hooks';
import { quote } from '../../support/text.js';
import type { Timer } from '../model/bag.js';
import { MetricsError, type Reporter } from '../model/errors.js';
import type { Labels } from '../model/labels.js';
import { acceptName } from '../model/names.js';
import type { LabelSet } from './label-set.js';

const MAX_PATH = 32;
const MAX_OPEN = 10_000;
const NO_PATH: readonly string[] = Object.freeze([]);

export type Outcome = 'ok' | 'error' | 'unfinished';

/** One timer. It is also the handle that the user holds. */
export class BagTimer implements Timer {
  readonly start = performance.now();
  outcome: Outcome = 'ok';
  errorType: string | undefined = undefined;
  /** A `time()` call ends its own timer, also after the response. */
  isCall = false;
  readonly parentId: number | null;
  readonly path: readonly string[];
  /** Negative while it runs. */
  private durationMs = -1;
  /** How much of it its children covered, even where they overlap. Most timers have none. */
  private children: { open: number; since: number; coveredMs: number } | undefined = undefined;
  private childPath: readonly string[] | undefined;

  constructor(
    readonly timers: Timers,
    readonly id: number,
    readonly name: string,
    public own: LabelSet,
    private parent: BagTimer | undefined,
  ) {
    this.parentId = parent?.id ?? null;
    this.path = parent?.pathOfChildren() ?? NO_PATH;
    this.childPath = parent ? undefined : NO_PATH;
    parent?.childStarted(this.start);
  }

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

  finish(labels?: Labels): void {
    this.label(labels);
    this.timers.end(this, 'ok');
  }

  label(labels: Labels | undefined): void {
    if (this.isOpen) this.own = this.own.with(labels, this.timers.draft);
  }

  startTimer(name: string, labels?: Labels): Timer {
    return this.timers.start(name, labels, this);
  }

  stop(outcome: Outcome, now: number): void {
    this.durationMs = now - this.start;
    this.outcome = outcome;
    this.parent?.childEnded(now);
    // A timer that is kept must not keep a long line of ancestors.
    this.parent = undefined;
  }

  /** `base` with how this timer ended. An `outcome` or `error_type` that the user gave wins. */
  labelsOn(base: LabelSet): LabelSet {
    let set = base.hasOutcome ? base : base.plus('outcome', this.outcome);
    if (this.errorType && !('error_type' in set.labels))
      set = set.plus('error_type', this.errorType);
    return set.merge(this.own);
  }

  private childStarted(now: number): void {
    if (!this.isOpen) return;
    this.children ??= { open: 0, since: now, coveredMs: 0 };
    if (this.children.open++ === 0) this.children.since = now;
  }

  private childEnded(now: number): void {
    const { children } = this;
    if (children && this.isOpen && --children.open === 0)
      children.coveredMs += now - children.since;
  }

  private pathOfChildren(): readonly string[] {
    this.childPath ??=
      this.path.length < MAX_PATH ? Object.freeze([...this.path, this.name]) : this.path;
    return this.childPath;
  }
}

/** What timers need of their draft, which imports them. */
interface TimerOwner extends Reporter {
  accept(name: string): string | undefined;
  sampleAdded(own: LabelSet): void;
  hold(): void;
  release(): void;
}

/** The timers of one request or job. */
export class Timers {
  /** The timer of the request or job itself, and the parent of all that have no other. */
  readonly whole: BagTimer;
  /** Oldest first. */
  readonly open: BagTimer[] = [];
  /** Those that no record has taken yet. */
  finished: BagTimer[] = [];
  /** Called with the finished timers as a record takes them. */
  onTaken: ((timers: readonly BagTimer[]) => void) | undefined = undefined;
  private stage: Timer | undefined = undefined;
  /** Names of timers that were ended for the user, who may still try to finish them. */
  private unfinished: Set<string> | undefined = undefined;
  private lastId = 0;

  constructor(
    readonly draft: TimerOwner,
    name: string,
    noLabels: LabelSet,
    /** False for work that never ends, where timers that nobody finishes would pile up. */
    private readonly listsOpen: boolean,
  ) {
    this.whole = new BagTimer(this, 0, name, noLabels, undefined);
  }

  start(given: string, labels: Labels | undefined, parent: BagTimer, isCall = false): Timer {
    const name = this.draft.accept(given);
    if (!name) return idleTimer();
    const own = this.whole.own.with(labels, this.draft);
    if (this.open.length >= MAX_OPEN) this.evictOldest();
    const timer = new BagTimer(this, ++this.lastId, name, own, parent);
    if (!this.listsOpen) return timer;
    this.open.push(timer);
    timer.isCall = isCall;
    if (isCall) this.draft.hold();
    return timer;
  }

  startStage(name: string, parent: BagTimer): void {
    this.stage?.finish();
    this.stage = this.start(name, undefined, parent);
  }

  finishLatest(name: string, labels: Labels | undefined): void {
    const timer = this.open.findLast((each) => each.name === name && !each.isCall);
    if (timer) return timer.finish(labels);
    if (this.unfinished?.has(name) || !acceptName(name, this.draft)) return;
    const message =
      `finishTimer(${quote(name)}) found no open timer of that name. Call startTimer() first, ` +
      'in the same request, and finish each timer once.';
    this.draft.report(new MetricsError('TIMER_NOT_STARTED', message));
  }

  end(timer: BagTimer, outcome: Outcome, now = performance.now()): void {
    if (!timer.isOpen) return;
    timer.stop(outcome, now);
    this.finished.push(timer);
    this.draft.sampleAdded(timer.own);
    this.unlist(timer);
  }

  forgetFinished(): void {
    this.onTaken?.(this.finished);
    this.finished = [];
  }

  /** Ends the whole, and with it every timer but those of `time()` calls. */
  endWhole(outcome: Outcome, errorType: string | undefined): void {
    const now = performance.now();
    for (const timer of this.open.length > 0 ? [...this.open] : this.open) {
      if (timer === this.stage) this.end(timer, 'ok', now);
      else if (!timer.isCall) this.abandon(timer, now);
    }
    this.whole.errorType = errorType;
    this.whole.stop(outcome, now);
    // It holds the response, which late work must not keep alive.
    this.onTaken = undefined;
  }

  /** Ends the `time()` calls that started before then. Says whether there were any. */
  abandonCalls(startedBefore: number): boolean {
    const stuck = this.open.filter(({ isCall, start }) => isCall && start < startedBefore);
    for (const timer of stuck) this.end(timer, 'unfinished');
    return stuck.length > 0;
  }

  private unlist(timer: BagTimer): void {
    const { open } = this;
    if (open[open.length - 1] === timer) open.pop();
    else if (open.includes(timer)) open.splice(open.indexOf(timer), 1);
    else return;
    if (timer.isCall) this.draft.release();
  }

  private abandon(timer: BagTimer, now: number): void {
    this.unfinished ??= new Set();
    if (this.unfinished.size < MAX_OPEN) this.unfinished.add(timer.name);
    this.end(timer, 'unfinished', now);
  }

  private evictOldest(): void {
    const oldest = this.open[0] as BagTimer;
    if (oldest.isCall) return this.unlist(oldest);
    const isFirst = this.unfinished === undefined;
    this.abandon(oldest, performance.now());
    if (!isFirst) return;
    const message =
      'One request has 10,000 open timers, so the oldest end as "unfinished". Finish each ' +
      'timer that you start, or use time().';
    this.draft.report(new MetricsError('LIMIT_EXCEEDED', message));
  }
}

/** Stands in where nothing can be recorded: it tells the time and does nothing else. */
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
    startTimer: idleTimer,
  };
}
