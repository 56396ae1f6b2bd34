import { aWholeNumber, MAX_DELAY_MS } from '../support/checks.js';
import { monotonicNow, sleep } from '../support/clock.js';
import { closeOutbox, flushOutbox, withDeadline } from './delivery/flush.js';
import type { Outbox } from './delivery/outbox.js';
import { asSink } from './model/context.js';
import { type MetricsError, metricsError, printOnce } from './model/errors.js';
import { checkOptions } from './model/options.js';
import type { Sink } from './model/sink.js';
import { outboxOf } from './outbox-of.js';

/** Options of {@link flush} and {@link close}. */
export interface FlushOptions {
  /**
   * The time after which the function gives up and reports what was lost. The default fits in
   * Cloud Run's 10 seconds of grace.
   * @defaultValue `8000`
   */
  timeoutMs?: number | undefined;
}

/** Open work may use this share of the time. The rest is kept for delivering what has finished. */
const OPEN_WORK_SHARE = 0.75;
const POLL_MS = 5;

/**
 * Resolves once everything that has finished so far is delivered. It reports failures, and never
 * rejects.
 *
 * @example
 * await flush(sink, { timeoutMs: 1000 });
 */
export function flush(sink: Sink, options: FlushOptions = {}): Promise<void> {
  return withOutbox('flush()', sink, options, (outbox, timeoutMs) =>
    withDeadline(timeoutMs, (deadline) => flushOutbox(outbox, deadline)),
  );
}

/**
 * Waits for open requests and running calls, and then flushes and closes the sink. A second call
 * shares the result of the first. It reports failures, and never rejects.
 *
 * @example
 * process.once('SIGTERM', () => server.close(() => close(sink)));
 */
export function close(sink: Sink, options: FlushOptions = {}): Promise<void> {
  return withOutbox('close()', sink, options, (outbox, timeoutMs) => {
    outbox.closing ??= withDeadline(timeoutMs, async (deadline) => {
      await awaitOpenWork(outbox, timeoutMs * OPEN_WORK_SHARE);
      for (const { work } of [outbox, ...outbox.ends]) work.background?.endUnread();
      await flushOutbox(outbox, deadline);
      await closeOutbox(outbox, deadline);
    });
    return outbox.closing;
  });
}

async function withOutbox(
  caller: string,
  sink: Sink,
  options: FlushOptions,
  run: (outbox: Outbox, timeoutMs: number) => Promise<void>,
): Promise<void> {
  let outbox: Outbox;
  try {
    outbox = outboxOf(sink, caller);
  } catch (error) {
    return printOnce(error as MetricsError);
  }
  let timeoutMs = 8000;
  try {
    checkOptions(caller, options, { timeoutMs: aWholeNumber(0, MAX_DELAY_MS) });
    timeoutMs = options.timeoutMs ?? timeoutMs;
  } catch (error) {
    outbox.report(error as MetricsError);
  }
  outbox.open();
  await asSink(() => run(outbox, timeoutMs));
}

async function awaitOpenWork(outbox: Outbox, ms: number): Promise<void> {
  const until = monotonicNow() + ms;
  const lists = [...new Set([outbox, ...outbox.ends])].map(({ work }) => work);
  const count = (): number => Math.max(...lists.map((list) => list.count));
  while (count() > 0 && monotonicNow() < until) await sleep(POLL_MS);
  if (count() === 0) return;
  for (const work of lists.flatMap((list) => list.list())) work.handOver();
  const message =
    `close() stopped waiting for ${count()} open requests or jobs. What they record ` +
    'from now on is lost. End them first, or raise timeoutMs.';
  outbox.report(metricsError('SINK_FAILED', message));
}
