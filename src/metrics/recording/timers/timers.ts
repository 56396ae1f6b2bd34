import { performance } from 'node:perf_hooks';
import { Budget, FREE_BYTES } from '../../../support/budget.js';
import { LinkedList } from '../../../support/linked-list.js';
import { quote } from '../../../support/text.js';
import type { Timer } from '../../model/bag.js';
import type { Call } from '../../model/call.js';
import { type MetricsError, metricsError, type Reporter } from '../../model/errors.js';
import type { Labels } from '../../model/labels.js';
import { acceptName } from '../../model/names.js';
import type { LabelSet } from '../label-set.js';
import type { Outcome } from './timer.js';
import { BagTimer, idleTimer } from './timer.js';

const MAX_OPEN = 10_000;
const TIMER_BYTES = 250;
/** All open requests and jobs together may have about 50,000 open timers. */
const openTimers = new Budget<Timers>(50_000 * TIMER_BYTES, (timers) =>
  timers.keepNewest(FREE_BYTES / TIMER_BYTES),
);

/** Timers need this much of their work, which imports them. */
interface TimerOwner extends Reporter {
  readonly noLabels: LabelSet;
  warn(error: MetricsError): void;
  accept(name: string): string | undefined;
  addTimer(timer: BagTimer): void;
  hold(): void;
  release(): void;
}

/** This keeps the running timers of one request or job. A timer that ends goes to the drafts. */
export class Timers {
  /** This times the request or job itself, and is the parent of all that have no other. */
  readonly whole: BagTimer;
  readonly open = new LinkedList<BagTimer>();
  /** These outgoing calls have their headers and not yet their body. The oldest comes first. */
  unread: Set<BagTimer & Call> | undefined = undefined;
  private stage: Timer | undefined = undefined;
  /** Timers of these names were ended for the user, who may still try to finish them. */
  private unfinished: Set<string> | undefined = undefined;
  private lastId = 0;

  constructor(
    readonly work: TimerOwner,
    name: string,
    /** This is false for work that never ends, where timers that nobody finishes would pile up. */
    private readonly listsOpen: boolean,
  ) {
    this.whole = new BagTimer(this, 0, name, work.noLabels, undefined);
  }

  start(given: string, labels: Labels | undefined, parent: BagTimer, isCall = false): Timer {
    const name = this.work.accept(given);
    if (!name) return idleTimer();
    const own = this.work.noLabels.with(labels, this.work);
    return this.list(new BagTimer(this, this.nextId(), name, own, parent), isCall);
  }

  nextId(): number {
    return ++this.lastId;
  }

  list<T extends BagTimer>(timer: T, isCall: boolean): T {
    if (!this.listsOpen) return timer;
    this.keepNewest(MAX_OPEN - 1);
    this.open.add(timer);
    timer.isCall = isCall;
    if (isCall) this.work.hold();
    this.weigh();
    return timer;
  }

  startStage(name: string, parent: BagTimer): void {
    this.stage?.finish();
    this.stage = this.start(name, undefined, parent);
  }

  finishLatest(name: string, labels: Labels | undefined): void {
    let timer = this.open.last;
    while (timer && (timer.name !== name || timer.isCall)) timer = timer.previous;
    if (timer) return timer.finish(labels);
    if (this.unfinished?.has(name) || !acceptName(name, this.work)) return;
    const message =
      `finishTimer(${quote(name)}) found no open timer of that name. Call startTimer() first, ` +
      'in the same request, and finish each timer once.';
    this.work.report(metricsError('TIMER_NOT_STARTED', message));
  }

  end(timer: BagTimer, outcome: Outcome, now = performance.now()): void {
    if (!timer.isOpen) return;
    timer.stop(outcome, now);
    this.work.addTimer(timer);
    this.unlist(timer);
  }

  /** Ends the whole, and with it every timer but those of calls that still run. */
  endWhole(outcome: Outcome, errorType: string | undefined): void {
    this.endUnread();
    const now = performance.now();
    for (const timer of this.open.toArray()) {
      if (timer === this.stage) this.end(timer, 'ok', now);
      else if (!timer.isCall) this.abandon(timer, now);
    }
    this.whole.errorType = errorType;
    this.whole.stop(outcome, now);
    this.weigh();
  }

  /** Ends the answered calls that started before then, as of their headers. */
  endUnread(startedBefore = Infinity): void {
    if (!this.unread) return;
    for (const call of this.unread) if (call.start < startedBefore) call.endUnread();
  }

  /** Ends the calls that started before then. Returns whether there were any. */
  abandonCalls(startedBefore: number): boolean {
    const stuck = this.open
      .toArray()
      .filter(({ isCall, start }) => isCall && start < startedBefore);
    for (const timer of stuck) this.end(timer, 'unfinished');
    return stuck.length > 0;
  }

  unlist(timer: BagTimer): void {
    if (!this.open.remove(timer)) return;
    this.weigh();
    if (timer.isCall) this.work.release();
  }

  keepNewest(count: number): void {
    while (this.open.size > count) this.evictOldest();
  }

  private weigh(): void {
    openTimers.hold(this, this.whole.isOpen ? this.open.size * TIMER_BYTES : 0);
  }

  private abandon(timer: BagTimer, now: number): void {
    this.unfinished ??= new Set();
    if (this.unfinished.size < MAX_OPEN) this.unfinished.add(timer.name);
    this.end(timer, 'unfinished', now);
  }

  /** A call that still runs is only forgotten, and is recorded when it ends. */
  private evictOldest(): void {
    const oldest = this.open.first as BagTimer & Call;
    if (this.unread?.has(oldest)) return oldest.endUnread();
    if (oldest.isCall) return this.unlist(oldest);
    const isFirst = this.unfinished === undefined;
    this.abandon(oldest, performance.now());
    if (!isFirst) return;
    const message =
      'One request has 10,000 open timers, or the process has 50,000, so the oldest timers end as ' +
      '"unfinished". Finish each timer that you start, or use time().';
    this.work.warn(metricsError('LIMIT_EXCEEDED', message));
  }
}
