import type { IncomingMessage, ServerResponse } from 'node:http';
import { type MetricsError, printOnce } from './errors.js';
import { readLevels } from './levels.js';
import type { Measurement, RequestRecord } from './record.js';

/**
 * The place where records go. An object with only a `write` method is a complete sink.
 *
 * @example
 * const sink: Sink = { write: (records) => records.forEach((r) => console.log(r.route)) };
 */
export interface Sink {
  /**
   * Calls never overlap and are not retried. A throw or a rejection is reported, and the batch is
   * counted as dropped. While a returned promise is pending, new records wait in a bounded queue.
   */
  write(records: readonly RequestRecord[]): void | Promise<void>;
  /** Called once, before the first write. */
  open?(host: SinkHost): void;
  /** Sends what the sink holds. Called by `flush` and `close`; `deadline` aborts when they give up. */
  flush?(deadline?: AbortSignal): Promise<void>;
  /** Releases what the sink owns. Called once by `close`, after `flush`; no write follows. */
  close?(deadline?: AbortSignal): Promise<void>;
  /** What `endpoints(sink)` serves. */
  readonly pages?: readonly Page[];
  /** Set by a sink that sends traces: the share to sample where the caller did not decide. */
  readonly sampleRate?: number;
}

/** A page of a sink. The handler answers every method on exactly this path. */
export interface Page {
  readonly path: string;
  handler(req: IncomingMessage, res: ServerResponse): void | Promise<void>;
}

/** What reqstats does for a sink. No method throws. */
export interface SinkHost {
  /** Passes a problem to every mount's `onError`, and counts it and the records that it cost. */
  report(error: MetricsError, droppedRecords?: number): void;
  /** Writes every waiting record now, unless a write is pending. Call it before serving totals. */
  drain(): void;
  /** The open requests and jobs, oldest first. */
  running(): RunningRequest[];
  /** Numbers that belong to no record: active requests, `adjustGauge` levels, and reqstats' own totals. */
  vitals(): { counters: Measurement[]; gauges: Measurement[] };
}

/** A request or job that has not ended. */
export interface RunningRequest extends Pick<RequestRecord, 'id' | 'kind' | 'route' | 'method'> {
  readonly ageMs: number;
  /** True once its response has begun, as that of an event stream or a WebSocket has. */
  readonly isAnswering?: boolean;
  /** True while its body is still arriving, as in an upload. */
  readonly isReceiving?: boolean;
  /** The URL's path, without its query. A job has none. */
  readonly path?: string;
  /** The first 100 of its open timers. An outgoing call has its statement or host as `title`. */
  readonly timers: readonly {
    readonly name: string;
    readonly elapsedMs: number;
    readonly title?: string;
  }[];
}

export function isSink(value: unknown): value is Sink {
  return typeof (value as Sink | undefined)?.write === 'function';
}

/** A sink's host until `open` gives it the real one. */
export const detachedHost: SinkHost = {
  report: printOnce,
  drain(): void {},
  running: () => [],
  vitals: () => ({ counters: [], gauges: readLevels() }),
};

/** `host.vitals()`, with the levels in every case and with `shares`. */
export function allVitals(host: SinkHost): Vitals {
  return (host.vitals as (takesLevels: true) => Vitals)(true);
}

export type Vitals = ReturnType<SinkHost['vitals']> & {
  /** The counters by who counted them. Sinks on one page may have sources in common. */
  shares?: { source: object; counters: Measurement[] }[];
};
