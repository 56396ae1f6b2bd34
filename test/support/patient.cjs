// A preload that raises the deadline at exit, so that a busy machine does not cost the last numbers.
require('./clock-of.cjs').withClock((clock) => {
  clock.exitTimeoutMs = 30_000;
});
