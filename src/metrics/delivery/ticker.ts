import { performance } from 'node:perf_hooks';
import { afterDelay, cancelDelay } from '../../support/clock.js';
import { shared } from '../../support/shared.js';
import { asSink } from '../model/context.js';
import type { Outbox } from './outbox.js';

/** After this long, the rest of a round waits for the event loop. */
const SLICE_MS = 5;

/** One timer drives all periodic hand-overs. Each outbox that needs it has its own period. */
const ticker = shared('ticker', () => ({
  periods: new Map<Outbox, number>(),
  timer: undefined as NodeJS.Timeout | undefined,
  dueAt: Infinity,
}));

/** Has the outbox's work ticked a few times in every `everyMs`, for as long as it has any. */
export function watch(outbox: Outbox, everyMs: number): void {
  const periodMs = Math.min(everyMs / 4, 1000);
  if ((ticker.periods.get(outbox) ?? Infinity) <= periodMs) return;
  ticker.periods.set(outbox, periodMs);
  tickIn(periodMs);
}

function tickIn(ms: number): void {
  const dueAt = performance.now() + ms;
  if (dueAt >= ticker.dueAt) return;
  cancelDelay(ticker.timer);
  ticker.dueAt = dueAt;
  ticker.timer = asSink(() => afterDelay(tick, ms).unref());
}

function tick(): void {
  const start = performance.now();
  ticker.dueAt = Infinity;
  for (const [outbox, periodMs] of ticker.periods) {
    const { work } = outbox;
    const all = work.background ? [work.background, ...work.list()] : work.list();
    if (all.length === 0) ticker.periods.delete(outbox);
    else tickIn(periodMs);
    for (const each of all) {
      // What has been handed over is not due when the round starts again.
      if (each.tick?.(start) && performance.now() - start > SLICE_MS) return tickIn(1);
    }
  }
}
