import { performance } from 'node:perf_hooks';

/** Epoch milliseconds on the monotonic clock. */
export function monotonicNow(): number {
  return performance.timeOrigin + performance.now();
}
