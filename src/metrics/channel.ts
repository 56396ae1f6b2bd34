import { Chain, type Link } from './chain.js';
import { outsideRequest, strayCalls } from './context.js';
import {
  type ErrorHandler,
  failure,
  MetricsError,
  notify,
  printOnce,
  RUNTIME_CODES,
} from './errors.js';
import { LabelTable } from './label-set.js';
import { ACTIVE_REQUESTS } from './names.js';
import { Queue } from './queue.js';
import type { RecordedLabels } from './record.js';
import { shared } from './shared.js';
import type { RunningRequest, Sink, SinkHost } from './sink.js';
import { quote } from './text.js';

const MAX_MOUNTS = 100;
const MAX_LISTED_WORK = 10_000;
/** The same objects at each reading, since a store remembers labels by their identity. */
const CODE_LABELS = RUNTIME_CODES.map((code) => Object.freeze({ code }));
const NO_LABELS = Object.freeze({});

/** A request or job that may still record. */
export interface OpenWork extends Link<OpenWork> {
  /** `undefined` once the response has ended and only `time()` calls remain. */
  describe(): RunningRequest | undefined;
  handOver(): void;
}

/** One sink's side of the core: its queue, its open work, and where its problems go. */
export class Channel {
  readonly queue: Queue;
  readonly labels: LabelTable = new LabelTable(this);
  readonly openWork = new Chain<OpenWork>();
  /** Ended requests with late writes, for at most one turn of the event loop. */
  readonly lateWork = new Set<{ handOver(): void }>();
  openCount = 0;
  /** The latest job's handler. Jobs come without end, so they cannot each be kept. */
  jobHandler: ErrorHandler | undefined = undefined;
  closing: Promise<void> | undefined = undefined;
  isFanOut = false;
  /** The fan-outs that this sink is part of. */
  private readonly parents: Channel[] = [];
  private readonly handlers = new Set<ErrorHandler>();
  private readonly active = new Map<RecordedLabels, { count: number }>();
  private readonly errorCounts = new Map<string, number>();
  private droppedRecords = 0;
  private isOpen = false;

  constructor(readonly sink: Sink) {
    this.queue = new Queue(sink, this);
  }

  open(): void {
    if (this.isOpen) return;
    this.isOpen = true;
    const host: SinkHost = {
      report: (error, droppedRecords) => this.report(error, droppedRecords),
      drain: () => this.drain(),
      running: () =>
        this.lineage().flatMap(({ openWork }) =>
          openWork.toArray().flatMap((work) => work.describe() ?? []),
        ),
      vitals: () => this.vitals(),
    };
    const fail = (cause: unknown): void =>
      this.report(failure('SINK_FAILED', "The sink's open() failed", cause));
    new Promise((resolve) => resolve(outsideRequest(() => this.sink.open?.(host)))).catch(fail);
  }

  join(parent: Channel): void {
    if (this.parents.length < MAX_MOUNTS) this.parents.push(parent);
    parent.isFanOut = true;
    this.open();
  }

  addHandler(handler: ErrorHandler): void {
    if (this.handlers.size < MAX_MOUNTS) this.handlers.add(handler);
  }

  /** The count of active requests for the mounts with these static labels. */
  activeRequests(labels: RecordedLabels): { count: number } {
    const active = this.active.get(labels) ?? { count: 0 };
    if (this.active.size < MAX_MOUNTS) this.active.set(labels, active);
    return active;
  }

  enter(work: OpenWork): void {
    this.openCount++;
    if (this.openWork.size < MAX_LISTED_WORK) this.openWork.add(work);
  }

  leave(work: OpenWork): void {
    this.openCount--;
    this.openWork.remove(work);
  }

  drain(): void {
    for (const parent of this.parents) parent.drain();
    for (const work of this.lateWork) work.handOver();
    this.queue.write();
  }

  report(error: MetricsError, droppedRecords = 0): void {
    this.countError(error);
    this.countDropped(droppedRecords);
    const handlers = new Set(
      this.lineage().flatMap(({ handlers, jobHandler }) =>
        jobHandler ? [...handlers, jobHandler] : [...handlers],
      ),
    );
    if (handlers.size === 0) handlers.add(printOnce);
    for (const handler of handlers) notify(handler, error);
  }

  countError({ code }: MetricsError): void {
    for (const { errorCounts } of this.lineage()) {
      errorCounts.set(code, (errorCounts.get(code) ?? 0) + 1);
    }
  }

  countDropped(records: number): void {
    for (const channel of this.lineage()) channel.droppedRecords += records;
  }

  private lineage(): Channel[] {
    return [this, ...this.parents.flatMap((parent) => parent.lineage())];
  }

  /** Totals come from the outermost fan-out, so a healthy sink shows its neighbours' losses. */
  private vitals(): ReturnType<SinkHost['vitals']> {
    const outermost = this.lineage().filter(({ parents }) => parents.length === 0);
    const total = (read: (channel: Channel) => number | undefined): number =>
      outermost.reduce((sum, channel) => sum + (read(channel) ?? 0), 0);
    const errors = CODE_LABELS.map((labels) => ({
      name: 'reqstats.errors',
      value:
        labels.code === 'NO_REQUEST'
          ? strayCalls.count
          : total((c) => c.errorCounts.get(labels.code)),
      labels,
    }));
    const dropped = total((channel) => channel.droppedRecords);
    return {
      counters: [
        ...errors,
        { name: 'reqstats.dropped_records', value: dropped, labels: NO_LABELS },
      ],
      gauges: this.lineage().flatMap(({ active }) =>
        [...active].map(([labels, { count }]) => ({ name: ACTIVE_REQUESTS, value: count, labels })),
      ),
    };
  }
}

const channels = shared('channels', () => new WeakMap<Sink, Channel>());

export function isSink(value: unknown): value is Sink {
  return typeof (value as Sink | undefined)?.write === 'function';
}

/** The sink's one channel. Throws `NO_SINK`, naming `caller`, for anything that is not a sink. */
export function channelOf(sink: Sink, caller: string): Channel {
  let channel = channels.get(sink);
  if (channel) return channel;
  if (!isSink(sink)) {
    const message =
      `${caller} needs a sink, and got ${quote(sink)}. Pass createSink('prometheus:') from ` +
      "'reqstats/sinks', or any object with a write(records) method.";
    throw new MetricsError('NO_SINK', message);
  }
  channel = new Channel(sink);
  channels.set(sink, channel);
  return channel;
}
