import { PerformanceObserver, performance } from 'node:perf_hooks';

const collections = [];
new PerformanceObserver((list) => collections.push(...list.getEntries())).observe({
  entryTypes: ['gc'],
});

/** The longest turn of the event loop during `work`, less the garbage collector's part in it. */
export async function longestPause(work) {
  const turns = [];
  let last = performance.now();
  const timer = setInterval(() => {
    const now = performance.now();
    if (now - last > 2) turns.push([last, now]);
    last = now;
  }, 1);
  await work();
  await new Promise((resolve) => setTimeout(resolve, 5));
  clearInterval(timer);
  const inCollector = (from, to) =>
    collections.reduce(
      (ms, { startTime, duration }) => ms + (startTime >= from && startTime < to ? duration : 0),
      0,
    );
  return Math.max(0, ...turns.map(([from, to]) => to - from - inCollector(from, to)));
}
