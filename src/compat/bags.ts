import type { Bag, Timer } from '../metrics/model/bag.js';
import { printOnce } from '../metrics/model/errors.js';
import type { Labels } from '../metrics/model/labels.js';
import { invalidConfig } from '../metrics/model/options.js';
import { START_CALL } from '../support/shared.js';

/** The bag, with every method of today's. */
export function completed(bag: Bag): Bag {
  if (!(START_CALL in bag)) addLaterMethods(bag);
  return bag;
}

/** Gives a bag of the first release, and its timers, the later methods. They report that they do nothing. */
function addLaterMethods(bag: Bag): void {
  const leaveOut = (what: string) => (): undefined => {
    const message = `${what} is left out on requests that an older reqstats meets first. Mount this version before it.`;
    printOnce(invalidConfig(message));
  };
  const withAnnotate = (timer: Timer): Timer => {
    const startTimer = timer.startTimer.bind(timer);
    return Object.assign(timer, {
      annotate: leaveOut('timer.annotate()'),
      startTimer: (name: string, labels?: Labels) => withAnnotate(startTimer(name, labels)),
    });
  };
  const startTimer = bag.startTimer.bind(bag);
  const time = bag.time.bind(bag);
  Object.assign(bag, {
    [START_CALL]: leaveOut('An outgoing call'),
    recordError: leaveOut('recordError()'),
    startTimer: (name: string, labels?: Labels) => withAnnotate(startTimer(name, labels)),
    time: (name: string, fn: (timer: Timer) => unknown, labels?: Labels) =>
      time(name, typeof fn === 'function' ? (timer) => fn(withAnnotate(timer)) : fn, labels),
  });
}
