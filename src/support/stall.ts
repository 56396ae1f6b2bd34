import { performance } from 'node:perf_hooks';
import { afterDelay, cancelDelay } from './clock.js';

const LOOK_EVERY_MS = 250;
const STALL_MS = 1000;

/**
 * Returns what ends the watch, and says whether the process has stood still since. A blocked event loop, or
 * a platform that takes the CPU away, makes timeouts run out through no fault of the other side.
 */
export function watchForStall(): () => boolean {
  let lookedAt = performance.now();
  let hasStalled = false;
  const look = (): boolean => {
    hasStalled ||= performance.now() - lookedAt > LOOK_EVERY_MS + STALL_MS;
    lookedAt = performance.now();
    return hasStalled;
  };
  const timer = afterDelay(() => look() || timer.refresh(), LOOK_EVERY_MS).unref();
  return () => {
    cancelDelay(timer);
    return look();
  };
}

/** Makes an attempt again if it fails during a stall. */
export async function despiteStalls<T>(attempt: () => Promise<T>): Promise<T> {
  const stalled = watchForStall();
  try {
    return await attempt();
  } catch (error) {
    if (stalled()) return despiteStalls(attempt);
    throw error;
  } finally {
    stalled();
  }
}
