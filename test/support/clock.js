// Steps reqstats' clock in this process. Real time goes on beside it, so tests that step must not run at once.
import { AsyncResource } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { withClock } from './clock-of.cjs';

/** A shorter wait passes by itself. Such timers also watch the real event loop. */
const SHORTEST_MS = 300;

const waiting = new Set();
let clock = { steppedMs: 0 };
let skipsPauses = false;

const elapsed = () => performance.now() + clock.steppedMs;
export const now = () => Date.now() + clock.steppedMs;

withClock((made) => {
  clock = made;
  clock.setTimeout = (run, ms) => {
    const timer = setTimeout(run, ms);
    if (ms >= SHORTEST_MS) waiting.add({ timer, run: AsyncResource.bind(run), at: elapsed() + ms });
    return timer;
  };
  clock.setPause = (run, ms) => {
    const timer = clock.setTimeout(run, ms);
    if (skipsPauses && ms >= SHORTEST_MS) setImmediate(() => runWhile(() => !timer._destroyed));
    return timer;
  };
});

function next() {
  for (const each of waiting) if (each.timer._destroyed) waiting.delete(each);
  return [...waiting].sort((a, b) => a.at - b.at)[0];
}

/** Steps to the next timer, and runs it. */
export function stepToNext() {
  const { timer, run, at } = next();
  clock.steppedMs += Math.max(Math.ceil(at - elapsed()), 0);
  clearTimeout(timer);
  run();
}

async function runWhile(isDue) {
  while (next() && isDue(next().at)) {
    stepToNext();
    await nextTurn();
  }
}

/** Lets this much time pass, and runs the timers that fall due in it. */
export async function step(ms) {
  const until = elapsed() + ms;
  await runWhile((at) => at <= until);
  clock.steppedMs += Math.max(Math.ceil(until - elapsed()), 0);
}

/** From now on, a flush that pauses for its back end's sake steps to the end of that pause. */
export function skipPauses() {
  skipsPauses = true;
}
