import { performance } from 'node:perf_hooks';
import timers from 'node:timers';
import { oneInVersion } from './version-state.js';

// These are taken as the preload or the package loads, so that a test that fakes timers does not swallow ours.
export const { onNextTurn, afterDelay, cancelDelay } = oneInVersion('timers', () => ({
  onNextTurn: timers.setImmediate,
  afterDelay: timers.setTimeout,
  cancelDelay: timers.clearTimeout,
}));

const { timeOrigin } = performance;

/** Epoch milliseconds on the monotonic clock. */
export function monotonicNow(): number {
  return timeOrigin + performance.now();
}
