import { asSink, strayCalls } from '../model/context.js';
import {
  type ErrorHandler,
  type MetricsError,
  notify,
  printOnce,
  RUNTIME_CODES,
  strayErrors,
} from '../model/errors.js';
import { asLasting } from '../model/labels.js';
import type { Measurement } from '../model/record.js';
import type { Vitals } from '../model/sink.js';

const MAX_HANDLERS = 100;
const DROPPED = 'dropped';
const CODE_LABELS = RUNTIME_CODES.map((code) => asLasting({ code }));
const NO_LABELS = asLasting({});

/** This counts one sink's problems, and passes them to the app's handlers. */
export class Health {
  /** Only the latest job's handler is kept, since jobs come without end. */
  jobHandler: ErrorHandler | undefined = undefined;
  private readonly mountHandlers = new Set<ErrorHandler>();
  private readonly listeners: Health[] = [];
  /** All of these show one total. This one is among them. */
  private pool = new Set<Health>([this]);
  private readonly counts = new Map<string, number>();

  addHandler(handler: ErrorHandler): void {
    if (this.mountHandlers.size < MAX_HANDLERS) this.mountHandlers.add(handler);
  }

  /** From now on `listener`'s handlers hear of this sink's problems, and both show one total. */
  shareWith(listener: Health): void {
    this.listeners.push(listener);
    for (const health of listener.pool) {
      this.pool.add(health);
      health.pool = this.pool;
    }
  }

  handlers(): Set<ErrorHandler> {
    return new Set([
      ...this.mountHandlers,
      ...(this.jobHandler ? [this.jobHandler] : []),
      ...this.listeners.flatMap((listener) => [...listener.handlers()]),
    ]);
  }

  report(error: MetricsError, droppedRecords = 0): void {
    this.count(error.code);
    this.countDropped(droppedRecords);
    const handlers = this.handlers();
    asSink(() => {
      for (const handler of handlers.size > 0 ? handlers : [printOnce]) notify(handler, error);
    });
  }

  count(code: string, times = 1): void {
    this.counts.set(code, (this.counts.get(code) ?? 0) + times);
  }

  countDropped(records: number): void {
    this.count(DROPPED, records);
  }

  total(code: string = DROPPED): number {
    return [...this.pool].reduce((sum, { counts }) => sum + (counts.get(code) ?? 0), strays(code));
  }

  counters(): Measurement[] {
    return countersOf((code) => this.total(code));
  }

  shares(): NonNullable<Vitals['shares']> {
    return [
      { source: strayErrors, counters: countersOf(strays) },
      ...[...this.pool].map(({ counts }) => ({
        source: counts,
        counters: countersOf((code) => counts.get(code) ?? 0),
      })),
    ];
  }
}

function strays(code: string): number {
  return (code === 'NO_REQUEST' ? strayCalls.count : 0) + (strayErrors.get(code) ?? 0);
}

function countersOf(read: (code: string) => number): Measurement[] {
  return [
    ...CODE_LABELS.map((labels) => ({ name: 'reqstats.errors', value: read(labels.code), labels })),
    { name: 'reqstats.dropped_records', value: read(DROPPED), labels: NO_LABELS },
  ];
}
