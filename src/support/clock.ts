// Whatever waits, expires or takes a date reads this clock, so a test can step it. Only what measures real
// work, such as a timer's duration, reads `performance.now()`.

import { performance } from 'node:perf_hooks';
import timers from 'node:timers';
import { oneInVersion } from './version-state.js';

// The functions are taken as the preload or the package loads, so that an app's fake timers do not swallow ours.
const clock = oneInVersion('clock', () => ({
  steppedMs: 0,
  setImmediate: timers.setImmediate,
  setTimeout: timers.setTimeout as (run: () => void, ms: number) => NodeJS.Timeout,
  clearTimeout: timers.clearTimeout,
  /** The timer of a wait in which nothing else happens, which a test may skip. */
  setPause: timers.setTimeout as (run: () => void, ms: number) => NodeJS.Timeout,
  exitTimeoutMs: 1000,
}));
const { timeOrigin } = performance;

export const { setImmediate: onNextTurn, clearTimeout: cancelDelay } = clock;

/** Epoch milliseconds, which the system may set back. */
export function wallNow(): number {
  return Date.now() + clock.steppedMs;
}

/** Epoch milliseconds on the monotonic clock. */
export function monotonicNow(): number {
  return timeOrigin + performance.now() + clock.steppedMs;
}

export function afterDelay(run: () => void, ms: number): NodeJS.Timeout {
  return clock.setTimeout(run, ms);
}

export function afterPause(run: () => void, ms: number): NodeJS.Timeout {
  return clock.setPause(run, ms);
}

/** The wait keeps the process alive. */
export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => afterDelay(resolve, ms));
}

/** The longest that reqstats puts off the end of a process, and only while a back end does not answer. */
export function exitTimeoutMs(): number {
  return clock.exitTimeoutMs;
}
