import { onNextTurn } from '../../support/clock.js';
import { node } from '../../support/node.js';
import { expectEnd } from '../exit/threads.js';
import { asSink } from '../model/context.js';
import { failure, type MetricsError } from '../model/errors.js';
import { holdsNumbers } from '../model/last-send.js';
import { readLevels } from '../model/levels.js';
import { ACTIVE_REQUESTS } from '../model/names.js';
import type { Measurement, RecordedLabels } from '../model/record.js';
import type { RunningRequest, Sink, SinkHost, Vitals } from '../model/sink.js';
import { Health } from './health.js';
import { Queue } from './queue.js';
import { type PendingWork, WorkList } from './work-list.js';

const MAX_FANOUTS = 100;
const MAX_RUNNING = 10_000;
const MAX_LATE_REQUESTS = 1000;

/** The core keeps an outbox for each sink: its queue, its health, and the work that it waits for. */
export class Outbox implements SinkHost {
  readonly health = new Health();
  readonly work = new WorkList();
  readonly queue: Queue;
  isOpen = false;
  closing: Promise<void> | undefined = undefined;
  /** A fanout's `flush` and `close` keep their deadline and report for themselves. */
  keepsDeadline = false;
  /** A mount delivers to these: the outboxes of a fanout's sinks, or else this one. */
  ends: readonly Outbox[] = [this];
  /** These are the outboxes of the fanouts that this sink is in. */
  protected readonly fanouts: Outbox[] = [];

  constructor(readonly sink: Sink) {
    this.queue = new Queue(sink, this.health);
  }

  open(): void {
    if (this.isOpen) return;
    this.isOpen = true;
    // A thread's parent needs time to hear of it.
    if (holdsNumbers(this.sink) && !node.threads.isMainThread) expectEnd();
    const host: SinkHost = {
      report: (error, droppedRecords) => this.report(error, droppedRecords),
      drain: () => this.drain(),
      running: () => this.running(),
      vitals: this.vitals.bind(this),
    };
    const fail = (cause: unknown): void =>
      this.report(failure('SINK_FAILED', "The sink's open() failed", cause));
    new Promise((resolve) => resolve(asSink(() => this.sink.open?.(host)))).catch(fail);
  }

  /** Opens the sink as one of a fanout's. All sinks of a fanout show one total of their problems. */
  openFor(fanout: Outbox): void {
    fanout.keepsDeadline = true;
    if (this.fanouts.length < MAX_FANOUTS && !this.fanouts.includes(fanout)) {
      this.fanouts.push(fanout);
      this.health.shareWith(fanout.health);
    }
    this.open();
  }

  /** Has an ended request hand over on the next turn of the event loop, or at a drain before that. */
  expectLate(work: PendingWork): void {
    const { late } = this.work;
    if (late.size >= MAX_LATE_REQUESTS) this.takeLate();
    if (late.size === 0) onNextTurn(() => this.takeLate());
    late.add(work);
  }

  report(error: MetricsError, droppedRecords?: number): void {
    this.health.report(error, droppedRecords);
  }

  drain(): void {
    this.work.background?.handOver();
    this.takeLate();
  }

  openWork(): PendingWork[] {
    return this.work.list(MAX_RUNNING);
  }

  activeRequests(): [string, { labels: RecordedLabels; count: number }][] {
    return [...this.work.active];
  }

  running(): RunningRequest[] {
    return this.openWork().flatMap((work) => work.describe() ?? []);
  }

  vitals(): Vitals {
    const active = new Map<string, Measurement>();
    for (const [key, { labels, count }] of this.activeRequests()) {
      const value = (active.get(key)?.value ?? 0) + count;
      active.set(key, { name: ACTIVE_REQUESTS, value, labels });
    }
    const gauges = [...active.values(), ...readLevels()];
    return { counters: this.health.counters(), gauges, shares: this.health.shares() };
  }

  private takeLate(): void {
    for (const work of this.work.late) work.handOver();
    this.queue.write();
  }
}
