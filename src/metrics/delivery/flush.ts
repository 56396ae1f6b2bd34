// The steps of `flush` and `close` for one sink. Each gives up at a deadline, and reports the loss.

import { setMaxListeners } from 'node:events';
import { afterDelay, cancelDelay, sleep } from '../../support/clock.js';
import { shared } from '../../support/shared.js';
import { within } from '../../support/within.js';
import { failure, metricsError } from '../model/errors.js';
import type { Outbox } from './outbox.js';

const GRACE_MS = 5;

/** Outboxes that have had work. They get a last delivery unless they are closed first. */
export const unclosed = shared('unclosedOutboxes', () => new Set<Outbox>());

export async function flushOutbox(outbox: Outbox, deadline: AbortSignal): Promise<void> {
  outbox.drain();
  if (outbox.queue.isClosed) return;
  outbox.queue.needsFlush = false;
  const isWritten = await inTime(outbox.queue.settle(), deadline);
  if (isWritten && (await callHook(outbox, 'flush', deadline))) return;
  const waiting = isWritten
    ? 'flush() has not returned'
    : `write() has not taken ${outbox.queue.undelivered} records`;
  const message = `Time ran out: the sink's ${waiting}. Check its back end, or raise timeoutMs.`;
  outbox.report(metricsError('SINK_FAILED', message));
}

export async function closeOutbox(outbox: Outbox, deadline: AbortSignal): Promise<void> {
  if (outbox.queue.isClosed) return;
  const wasLate = deadline.aborted;
  outbox.drain();
  await inTime(outbox.queue.settle(), deadline);
  outbox.queue.close();
  unclosed.delete(outbox);
  if ((await callHook(outbox, 'close', deadline)) || wasLate) return;
  const message =
    "Time ran out: the sink's close() has not returned, so its last data may be lost.";
  outbox.report(metricsError('SINK_FAILED', message));
}

/** The caller asked to wait, so this timer alone holds the process while a sink's own do not. */
export async function withDeadline(
  ms: number,
  run: (deadline: AbortSignal) => Promise<void>,
): Promise<void> {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  const timer = afterDelay(() => controller.abort(), ms);
  await run(controller.signal);
  cancelDelay(timer);
}

function callHook(
  outbox: Outbox,
  hook: 'flush' | 'close',
  deadline: AbortSignal,
): Promise<boolean> {
  const call = new Promise((resolve) => resolve(outbox.sink[hook]?.(deadline))).catch((cause) =>
    outbox.report(failure('SINK_FAILED', `The sink's ${hook}() failed`, cause)),
  );
  return outbox.keepsDeadline ? call.then(() => true) : inTime(call, deadline);
}

/** Returns whether `work` ended in time. Work that obeys the deadline gets a moment to report its own loss. */
function inTime(work: Promise<unknown>, deadline: AbortSignal): Promise<boolean> {
  const ended = work.then(() => true);
  return within(undefined, ended, deadline).catch(() =>
    Promise.race([ended, sleep(GRACE_MS).then(() => false)]),
  );
}
