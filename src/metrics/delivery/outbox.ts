import { outsideRequest } from '../model/context.js';
import { failure, type MetricsError } from '../model/errors.js';
import { ACTIVE_REQUESTS } from '../model/names.js';
import type { RunningRequest, Sink, SinkHost } from '../model/sink.js';
import { Health } from './health.js';
import { OpenWork, type Work } from './open-work.js';
import { Queue } from './queue.js';

const MAX_FEEDERS = 100;
const MAX_LATE_REQUESTS = 1000;

/** One sink's side of the core, and the host that the sink is given. */
export class Outbox implements SinkHost {
  readonly health = new Health();
  readonly work = new OpenWork();
  readonly queue: Queue;
  isOpen = false;
  closing: Promise<void> | undefined = undefined;
  /** Whether the sink's `flush` and `close` keep their deadline and report for themselves. */
  keepsDeadline = false;
  /** Hosts of the sinks that pass their records on to this one. */
  private readonly feeders: SinkHost[] = [];

  constructor(readonly sink: Sink) {
    this.queue = new Queue(sink, this.health);
  }

  open(): void {
    if (this.isOpen) return;
    this.isOpen = true;
    const host: SinkHost = {
      report: (error, droppedRecords) => this.report(error, droppedRecords),
      drain: () => this.drain(),
      running: () => this.running(),
      vitals: () => this.vitals(),
    };
    const fail = (cause: unknown): void =>
      this.report(failure('SINK_FAILED', "The sink's open() failed", cause));
    new Promise((resolve) => resolve(outsideRequest(() => this.sink.open?.(host)))).catch(fail);
  }

  /** Opens the sink for records that `feeder`'s sink passes on. */
  openFor(feeder: Outbox): void {
    feeder.keepsDeadline = true;
    if (this.feeders.length < MAX_FEEDERS && !this.feeders.includes(feeder)) {
      this.feeders.push(feeder);
      this.health.shareWith(feeder.health);
    }
    this.open();
  }

  /** Takes what an ended request has written since, on the next turn of the event loop. */
  expectLate(work: Work): void {
    const { late } = this.work;
    if (late.size >= MAX_LATE_REQUESTS) this.drain();
    if (late.size === 0) setImmediate(() => this.drain());
    late.add(work);
  }

  report(error: MetricsError, droppedRecords?: number): void {
    this.health.report(error, droppedRecords);
  }

  drain(): void {
    for (const feeder of this.feeders) feeder.drain();
    for (const work of this.work.late) work.handOver();
    this.queue.write();
  }

  running(): RunningRequest[] {
    return [
      ...this.work.listed.flatMap((work) => work.describe() ?? []),
      ...this.feeders.flatMap((feeder) => feeder.running()),
    ];
  }

  vitals(): ReturnType<SinkHost['vitals']> {
    const active = [...this.work.active.values()].map(({ labels, count }) => ({
      name: ACTIVE_REQUESTS,
      value: count,
      labels,
    }));
    return {
      counters: this.health.counters(),
      gauges: [...active, ...this.feeders.flatMap((feeder) => feeder.vitals().gauges)],
    };
  }
}
