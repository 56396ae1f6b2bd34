import { whenSettled } from '../../support/settle.js';
import type { Bag, Timer } from '../model/bag.js';
import { context, strayCalls } from '../model/context.js';
import { MetricsError, printOnce } from '../model/errors.js';
import type { Labels } from '../model/labels.js';
import { idleProgress } from './progress.js';
import { idleTimer } from './timer.js';

/** The bag of the request or job that the calling code runs in, or `undefined` outside one. */
export function current(): Bag | undefined {
  return context.getStore()?.bag;
}

function bagOrWarn(): Bag | undefined {
  const bag = current();
  if (!bag && strayCalls.count++ === 0) {
    const message =
      'A metric was recorded outside any request, and was left out. Mount metrics(sink) before ' +
      'the routes, wrap a job in track(), or use req.metrics where the context is lost or off.';
    printOnce(new MetricsError('NO_REQUEST', message));
  }
  return bag;
}

/** {@link Bag.increment} on the current bag: adds to a counter. */
export const increment: Bag['increment'] = (name: string, by?: number | Labels, labels?: Labels) =>
  bagOrWarn()?.increment(name, by as number, labels);

/** {@link Bag.decrement} on the current bag: takes back from its undelivered count. */
export const decrement: Bag['decrement'] = (name: string, by?: number | Labels, labels?: Labels) =>
  bagOrWarn()?.decrement(name, by as number, labels);

/** {@link Bag.gauge} on the current bag: sets a level. */
export const gauge: Bag['gauge'] = (name, value, labels) => bagOrWarn()?.gauge(name, value, labels);

/** {@link Bag.observe} on the current bag: adds a sample to a distribution. */
export const observe: Bag['observe'] = (name, value, labels) =>
  bagOrWarn()?.observe(name, value, labels);

/** {@link Bag.time} on the current bag. Outside a request it still runs `fn`. */
export const time: Bag['time'] = <T>(name: string, fn: (timer: Timer) => T, labels?: Labels): T => {
  const bag = bagOrWarn();
  if (bag) return bag.time(name, fn, labels);
  return typeof fn === 'function'
    ? (whenSettled(
        () => fn(idleTimer()),
        () => {},
      ) as T)
    : fn;
};

/** {@link Bag.startTimer} on the current bag. Outside a request the timer records nothing. */
export const startTimer: Bag['startTimer'] = (name, labels) =>
  bagOrWarn()?.startTimer(name, labels) ?? idleTimer();

/** {@link Bag.finishTimer} on the current bag: finishes the latest open timer of this name. */
export const finishTimer: Bag['finishTimer'] = (name, labels) =>
  bagOrWarn()?.finishTimer(name, labels);

/** {@link Bag.stage} on the current bag: ends the previous stage and starts the next. */
export const stage: Bag['stage'] = (name) => bagOrWarn()?.stage(name);

/** {@link Bag.progress} on the current bag: counts and prints the steps of a long loop. */
export const progress: Bag['progress'] = (name) => bagOrWarn()?.progress(name) ?? idleProgress;

/** {@link Bag.label} on the current bag: labels all of its undelivered metrics. */
export const label: Bag['label'] = (labels) => bagOrWarn()?.label(labels);

/** {@link Bag.annotate} on the current bag: attaches details that never become labels. */
export const annotate: Bag['annotate'] = (details) => bagOrWarn()?.annotate(details);

/** {@link Bag.setRoute} on the current bag: overrides the detected route. */
export const setRoute: Bag['setRoute'] = (template) => bagOrWarn()?.setRoute(template);

/** {@link Bag.traceHeaders} on the current bag. Outside a request there are no headers. */
export const traceHeaders: Bag['traceHeaders'] = () => bagOrWarn()?.traceHeaders() ?? {};
