// A sink that the app never closes still gets its last numbers, or one line says how many it did not get.

import { performance } from 'node:perf_hooks';
import { exitTimeoutMs } from '../../support/clock.js';
import { node } from '../../support/node.js';
import { thrownText } from '../../support/text.js';
import { atExit } from '../exit/tasks.js';
import { expectEnd } from '../exit/threads.js';
import { asSink } from '../model/context.js';
import { metricsError } from '../model/errors.js';
import { asLast, holdsNumbers, type Loss, lastSendOf } from '../model/last-send.js';
import { flushOutbox, unclosed, withDeadline } from './flush.js';
import type { Outbox } from './outbox.js';

const MAX_UNCLOSED = 100;

const watched = new WeakSet<Outbox>();
/** Undelivered records that a line has counted already, since the exit tasks may run twice. */
const counted = new WeakMap<Outbox, number>();

/** Called for each request or job, so that a process that has recorded nothing is left alone. */
export function deliverAtExit(outbox: Outbox): void {
  if (watched.has(outbox) || outbox.closing || unclosed.size >= MAX_UNCLOSED) return;
  watched.add(outbox);
  unclosed.add(outbox);
  atExit('sinks', { flush: flushAll, prepare: flushOthers, start: sendLast });
  // A first request that blocks the loop at once has recorded nothing, and needs no listener.
  // A whole turn of the loop would be too late, since it can answer many requests.
  if (holdsNumbers(outbox.sink)) asSink(() => process.nextTick(expectEnd));
}

function flushAll(): boolean {
  const due = [...unclosed].filter(({ queue, work: { background } }) => {
    background?.endUnread();
    return queue.needsFlush || background?.hasSamples;
  });
  for (const outbox of due) void flushShortly(outbox);
  return due.length > 0;
}

/** Flushes the sinks that cannot send without the event loop. */
function flushOthers(): Promise<unknown> {
  for (const { work } of unclosed) for (const each of work.list()) each.handOver();
  return Promise.all(
    ends()
      .filter(({ sink }) => !lastSendOf(sink))
      .map(flushShortly),
  );
}

function flushShortly(outbox: Outbox): Promise<void> {
  return asSink(() =>
    withDeadline(exitTimeoutMs(), (deadline) => flushOutbox(outbox, asLast(deadline))),
  );
}

function sendLast(): () => void {
  const until = performance.now() + exitTimeoutMs();
  for (const { work } of unclosed) {
    work.background?.endUnread();
    for (const each of work.list()) attempt(() => (each.cutShort ?? each.handOver).call(each));
  }
  const finishes = ends().map((outbox) => {
    outbox.drain();
    const finish = attempt(() => asSink(() => lastSendOf(outbox.sink)?.()));
    return () =>
      reportLoss(outbox, typeof finish === 'function' ? attempt(() => finish(until)) : finish);
  });
  return () => {
    for (const finish of finishes) finish();
  };
}

function ends(): Outbox[] {
  const all = new Set([...unclosed].flatMap((outbox) => outbox.ends));
  return [...all].filter(({ queue }) => !queue.isClosed);
}

/** An exception would change the exit code, so it becomes the reason of a loss. */
function attempt<T>(step: () => T): T | Loss {
  try {
    return step();
  } catch (cause) {
    return { records: 0, reason: `The sink failed: ${thrownText(cause, 'message')}.` };
  }
}

function reportLoss(outbox: Outbox, loss: Loss | undefined): void {
  const { undelivered } = outbox.queue;
  const records = Math.max(undelivered - (counted.get(outbox) ?? 0), 0) + (loss?.records ?? 0);
  counted.set(outbox, undelivered);
  if (records === 0 && !loss) return;
  const error = metricsError(
    'SINK_FAILED',
    `The process is ending, and ${records || 'some'} of its last records may be lost. ` +
      `${loss?.reason ?? "The sink's write() has not finished."} Await close(sink) before the end.`,
  );
  // A thread's console goes through its parent, which no longer listens.
  if (node.threads.isMainThread) outbox.report(error, records);
  else attempt(() => node.fsSync.writeSync(2, `reqstats ${error.code}: ${error.message}\n`));
}
