import { setMaxListeners } from 'node:events';
import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Channel, channelOf } from './channel.js';
import { outsideRequest } from './context.js';
import { failure, MetricsError, printOnce } from './errors.js';
import { aWholeNumber, checkOptions, MAX_DELAY_MS } from './options.js';
import { shared } from './shared.js';
import type { Sink } from './sink.js';

/** Options of {@link flush} and {@link close}. */
export interface FlushOptions {
  /** When to give up and report the loss. 8,000 by default, within Cloud Run's 10 s of grace. */
  timeoutMs?: number | undefined;
}

/** Open work may use this share of the time. The rest is kept for delivering what has finished. */
const OPEN_WORK_SHARE = 0.75;
const POLL_MS = 5;
const EXIT_TIMEOUT_MS = 1000;
const MAX_UNCLOSED = 100;

const unclosed = shared('unclosed', () => new Set<Channel>());

/** Resolves when everything finished so far is delivered. Failures are reported; it never rejects. */
export function flush(sink: Sink, options: FlushOptions = {}): Promise<void> {
  return withChannel('flush()', sink, options, (channel, timeoutMs) =>
    withDeadline(timeoutMs, (deadline) => flushChannel(channel, deadline)),
  );
}

/**
 * Waits for open requests and running `time()` calls, then flushes and closes the sink. Further
 * calls share the first one's result. Failures are reported; it never rejects.
 *
 * @example
 * process.once('SIGTERM', () => server.close(() => close(sink)));
 */
export function close(sink: Sink, options: FlushOptions = {}): Promise<void> {
  return withChannel('close()', sink, options, (channel, timeoutMs) => {
    channel.closing ??= withDeadline(timeoutMs, async (deadline) => {
      await awaitOpenWork(channel, timeoutMs * OPEN_WORK_SHARE);
      await flushChannel(channel, deadline);
      await closeChannel(channel, deadline);
    });
    return channel.closing;
  });
}

/** Gives a sink that is never closed one short flush when the process runs out of work. */
export function flushBeforeExit(channel: Channel): void {
  if (channel.closing || unclosed.size >= MAX_UNCLOSED) return;
  unclosed.add(channel);
  shared('exitListener', () =>
    process.on('beforeExit', () => {
      for (const { sink, queue } of unclosed) {
        if (queue.needsFlush) void flush(sink, { timeoutMs: EXIT_TIMEOUT_MS });
      }
    }),
  );
}

export async function flushChannel(channel: Channel, deadline: AbortSignal): Promise<void> {
  if (channel.queue.isClosed) return;
  channel.drain();
  channel.queue.needsFlush = false;
  const isWritten = await inTime(channel.queue.settle(), deadline);
  if (isWritten && (await callHook(channel, 'flush', deadline))) return;
  const waiting = isWritten
    ? 'flush() has not returned'
    : `write() has not taken ${channel.queue.undelivered} records`;
  const message = `Time ran out: the sink's ${waiting}. Check its back end, or raise timeoutMs.`;
  channel.report(new MetricsError('SINK_FAILED', message));
}

export async function closeChannel(channel: Channel, deadline: AbortSignal): Promise<void> {
  if (channel.queue.isClosed) return;
  const wasLate = deadline.aborted;
  channel.drain();
  await inTime(channel.queue.settle(), deadline);
  channel.queue.close();
  unclosed.delete(channel);
  if ((await callHook(channel, 'close', deadline)) || wasLate) return;
  const message =
    "Time ran out: the sink's close() has not returned, so its last data may be lost.";
  channel.report(new MetricsError('SINK_FAILED', message));
}

async function withChannel(
  caller: string,
  sink: Sink,
  options: FlushOptions,
  run: (channel: Channel, timeoutMs: number) => Promise<void>,
): Promise<void> {
  let channel: Channel;
  try {
    channel = channelOf(sink, caller);
  } catch (error) {
    return printOnce(error as MetricsError);
  }
  let timeoutMs = 8000;
  try {
    checkOptions(caller, options, { timeoutMs: aWholeNumber(0, MAX_DELAY_MS) });
    timeoutMs = options.timeoutMs ?? timeoutMs;
  } catch (error) {
    channel.report(error as MetricsError);
  }
  channel.open();
  await outsideRequest(() => run(channel, timeoutMs));
}

/** The caller asked to wait, so this timer alone holds the process while a sink's own do not. */
async function withDeadline(
  ms: number,
  run: (deadline: AbortSignal) => Promise<void>,
): Promise<void> {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  const timer = setTimeout(() => controller.abort(), ms);
  await run(controller.signal);
  clearTimeout(timer);
}

async function awaitOpenWork(channel: Channel, ms: number): Promise<void> {
  const until = performance.now() + ms;
  while (channel.openCount > 0 && performance.now() < until) await sleep(POLL_MS);
  if (channel.openCount === 0) return;
  for (const work of channel.openWork.toArray()) work.handOver();
  const message =
    `close() stopped waiting for ${channel.openCount} open requests or jobs; what they record ` +
    'from now on is lost. End them first, or raise timeoutMs.';
  channel.report(new MetricsError('SINK_FAILED', message));
}

function callHook(
  channel: Channel,
  hook: 'flush' | 'close',
  deadline: AbortSignal,
): Promise<boolean> {
  const call = new Promise((resolve) => resolve(channel.sink[hook]?.(deadline))).catch((cause) =>
    channel.report(failure('SINK_FAILED', `The sink's ${hook}() failed`, cause)),
  );
  // A fan-out's members each keep the deadline, and report for themselves.
  return channel.isFanOut ? call.then(() => true) : inTime(call, deadline);
}

/** Whether `work` ended in time. Work that obeys the deadline gets a moment to report its own loss. */
function inTime(work: Promise<unknown>, deadline: AbortSignal): Promise<boolean> {
  return new Promise((resolve) => {
    const giveUp = (): void => void setTimeout(resolve, POLL_MS, false);
    if (deadline.aborted) giveUp();
    else deadline.addEventListener('abort', giveUp);
    work.then(() => {
      deadline.removeEventListener('abort', giveUp);
      resolve(true);
    });
  });
}
