// Released copies of the package use these members of each other's objects, so each keeps its meaning for
// good. `check.ts` has the compiler see to it that today's classes still have them.

import type { Bag } from '../metrics/model/bag.js';
import type { Frame } from '../metrics/model/context.js';
import type { ErrorHandler, MetricsError, Reporter } from '../metrics/model/errors.js';
import type { RecordedLabels, RequestRecord } from '../metrics/model/record.js';
import type { RunningRequest, Sink, SinkHost, Vitals } from '../metrics/model/sink.js';

/** A mount is never run by another copy, which makes its own from the sink and the options. */
export interface FrozenMount extends Reporter {
  readonly outbox: FrozenOutbox;
  readonly options: object;
}

/** An adapter's slot holds this. The copy that meets a request first runs it, for the mounts of all. */
export interface FrozenRequest<Route> {
  readonly bag: Bag;
  readonly route: Route;
  readonly frame: Frame | undefined;
  thrown: unknown;
  join(mount: FrozenMount): void;
  proceed<T>(mount: { readonly ambient: boolean }, next: () => T): T;
  enter<Inner extends FrozenRoute>(route: Inner, args: unknown[]): FrozenRequest<Inner>;
}

export interface FrozenRoute {
  route(): string;
  readonly hasRoute: boolean;
}

export interface FrozenWork {
  describe(): RunningRequest | undefined;
  handOver(): void;
  tick?(now: number): boolean;
}

/** The copy that sets the background up first runs it, for the mounts of all. */
export interface FrozenBackground extends FrozenWork {
  readonly hasSamples: boolean;
  mounts: readonly BackgroundMount[];
  readonly openMounts: readonly BackgroundMount[];
  attach(mount: FrozenMount): void;
  endUnread(): void;
}

export interface BackgroundMount extends FrozenMount {
  narrowedTo(end: FrozenOutbox): BackgroundMount;
}

/** The copy that meets a sink first makes its outbox, so that the sink has one queue and is opened and closed once. */
export interface FrozenOutbox extends SinkHost {
  readonly sink: Sink;
  readonly queue: {
    isClosed: boolean;
    needsFlush: boolean;
    readonly undelivered: number;
    push(record: RequestRecord): void;
    write(): void;
    settle(): Promise<void>;
    close(): void;
  };
  readonly health: {
    jobHandler: ErrorHandler | undefined;
    addHandler(handler: ErrorHandler): void;
    handlers(): Set<ErrorHandler>;
    report(error: MetricsError, droppedRecords?: number): void;
    count(code: string, times?: number): void;
    countDropped(records: number): void;
    total(code?: string): number;
    /** Two that are joined by this read each other's `pool`, `listeners` and `counts`. */
    shareWith(listener: object): void;
  };
  readonly work: {
    count: number;
    background: FrozenBackground | undefined;
    readonly late: Set<FrozenWork>;
    readonly active: Map<string, { labels: RecordedLabels; count: number }>;
    enter(work: FrozenWork): object | undefined;
    leave(ticket: object | undefined): void;
    list(limit?: number): FrozenWork[];
    activeRequests(labels: RecordedLabels, key?: string): { count: number };
  };
  isOpen: boolean;
  closing: Promise<void> | undefined;
  keepsDeadline: boolean;
  ends: readonly FrozenOutbox[];
  open(): void;
  openFor(feeder: FrozenOutbox): void;
  expectLate(work: FrozenWork): void;
  openWork(): FrozenWork[];
  activeRequests(): [string, { labels: RecordedLabels; count: number }][];
  vitals(takesLevels?: boolean): Vitals;
}
