// A job from a queue brings these with it. They are a message's data, so no mistake in them fails the job.

import { isDate } from 'node:util/types';
import { wallNow } from '../../support/clock.js';
import { metricsError } from '../model/errors.js';
import { JOB_QUEUE_DURATION } from '../model/names.js';
import { type Caller, readCaller } from '../model/trace.js';
import { BagTimer } from './timers/timer.js';
import type { Work } from './work.js';

/** Two machines' clocks may differ by this much, and the wait then counts as none. */
const SKEW_MS = 5000;
/** An earlier time is most likely in seconds. */
const EARLIEST = Date.UTC(2000, 0);

/** Options of {@link track} for a job that comes from a queue. */
export interface QueuedOptions {
  /**
   * The job carries on the trace in these headers, as `traceHeaders()` gave them.
   * @defaultValue None
   */
  headers?: object | null | undefined;
  /**
   * When the job was queued, as a `Date` or in epoch milliseconds. The wait is recorded as `job.queue.duration`.
   * @defaultValue None
   */
  queuedAt?: Date | number | undefined;
}

/** Brokers keep the case of a header's name, and may give its value as bytes. */
export function callerIn(headers: object | null | undefined): Caller | undefined {
  if (!headers) return undefined;
  try {
    const pairs = Symbol.iterator in headers ? [...(headers as Headers)] : Object.entries(headers);
    return readCaller(
      Object.fromEntries(pairs.map(([name, value]) => [name.toLowerCase(), String(value)])),
    );
  } catch {
    return undefined;
  }
}

/** The wait lies before the job, and so is no part of the job's time. */
class QueueTimer extends BagTimer {
  override get selfMs(): number {
    return 0;
  }
}

export function recordWait(work: Work, queuedAt: unknown): void {
  const at =
    typeof queuedAt === 'number' ? queuedAt : isDate(queuedAt) ? queuedAt.getTime() : Number.NaN;
  const waitMs = wallNow() - at;
  if (!(at >= EARLIEST && waitMs >= -SKEW_MS)) {
    const message =
      "track(): queuedAt must be a past Date or epoch milliseconds, so the job's wait was left out.";
    return work.warn(metricsError('ILLEGAL_VALUE', message));
  }
  const { timers } = work;
  const timer = new QueueTimer(
    timers,
    timers.nextId(),
    JOB_QUEUE_DURATION,
    work.noLabels,
    undefined,
  );
  timer.start = timers.whole.start - Math.max(waitMs, 0);
  timers.end(timer, 'ok', timers.whole.start);
}
