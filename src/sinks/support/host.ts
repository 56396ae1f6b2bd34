import { printOnce } from '../../metrics/errors.js';
import type { SinkHost } from '../../metrics/sink.js';

/** A sink's host until `open` gives it the real one. */
export const detachedHost: SinkHost = {
  report: printOnce,
  drain(): void {},
  running: () => [],
  vitals: () => ({ counters: [], gauges: [] }),
};
