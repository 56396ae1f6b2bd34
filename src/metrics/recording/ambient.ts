import { whenSettled } from '../../support/settle.js';
import { quote } from '../../support/text.js';
import type { Bag, Timer } from '../model/bag.js';
import { context, outside, strayCalls } from '../model/context.js';
import { metricsError, printOnce } from '../model/errors.js';
import type { Labels } from '../model/labels.js';
import { DraftBag } from './bag.js';
import { bagHere } from './here.js';
import { idleProgress } from './progress.js';
import { idleTimer } from './timer.js';

/** The bag of the request or job that the calling code runs in, or `undefined` outside one. */
export function current(): Bag | undefined {
  return context.getStore()?.bag && bagHere();
}

/**
 * Runs `fn` outside the current request or job, and returns its result. It is for a poller or a pool
 * that a request happens to start, which would else count for that request's route for ever.
 */
export function detach<T>(fn: () => T): T {
  if (typeof fn === 'function') return context.getStore() ? context.run(undefined, fn) : fn();
  const message = `detach() needs a function, as in detach(() => startPoller()), and got ${quote(fn)}.`;
  DraftBag.reporterOf(bagHere()).report(metricsError('ILLEGAL_VALUE', message));
  return fn;
}

function bagOrWarn(call: string, name?: string): Bag | undefined {
  const bag = bagHere();
  if (!bag && strayCalls.count++ === 0) {
    const remedy = outside.bag
      ? 'A sink and its onError cannot record, since that would feed the sink without end.'
      : 'Call background(sink) to keep such metrics, or wrap a job in track(). In a handler, mount ' +
        'metrics(sink) before the routes, or use req.metrics where the context is lost or off.';
    const what = `${call}(${name === undefined ? '' : quote(name)})`;
    printOnce(
      metricsError('NO_REQUEST', `${what} ran outside any request, and was left out. ${remedy}`),
    );
  }
  return bag;
}

/** {@link Bag.increment} on the current bag: adds to a counter. */
export const increment: Bag['increment'] = (name: string, by?: number | Labels, labels?: Labels) =>
  bagOrWarn('increment', name)?.increment(name, by as number, labels);

/** {@link Bag.decrement} on the current bag: takes back from its undelivered count. */
export const decrement: Bag['decrement'] = (name: string, by?: number | Labels, labels?: Labels) =>
  bagOrWarn('decrement', name)?.decrement(name, by as number, labels);

/** {@link Bag.gauge} on the current bag: sets a level. */
export const gauge: Bag['gauge'] = (name, value, labels) =>
  bagOrWarn('gauge', name)?.gauge(name, value, labels);

/** {@link Bag.observe} on the current bag: adds a sample to a distribution. */
export const observe: Bag['observe'] = (name, value, labels) =>
  bagOrWarn('observe', name)?.observe(name, value, labels);

/** {@link Bag.time} on the current bag. With no bag it still runs `fn`. */
export const time: Bag['time'] = <T>(name: string, fn: (timer: Timer) => T, labels?: Labels): T => {
  const bag = bagOrWarn('time', name);
  if (bag) return bag.time(name, fn, labels);
  return typeof fn === 'function'
    ? (whenSettled(
        () => fn(idleTimer()),
        () => {},
      ) as T)
    : fn;
};

/** {@link Bag.startTimer} on the current bag. With no bag the timer records nothing. */
export const startTimer: Bag['startTimer'] = (name, labels) =>
  bagOrWarn('startTimer', name)?.startTimer(name, labels) ?? idleTimer();

/** {@link Bag.finishTimer} on the current bag: finishes the latest open timer of this name. */
export const finishTimer: Bag['finishTimer'] = (name, labels) =>
  bagOrWarn('finishTimer', name)?.finishTimer(name, labels);

/** {@link Bag.stage} on the current bag: ends the previous stage and starts the next. */
export const stage: Bag['stage'] = (...args) => bagOrWarn('stage', args[0])?.stage(...args);

/** {@link Bag.progress} on the current bag: counts and prints the steps of a long loop. */
export const progress: Bag['progress'] = (...args) =>
  bagOrWarn('progress', args[0])?.progress(...args) ?? idleProgress;

/** {@link Bag.label} on the current bag: labels all of its undelivered metrics. */
export const label: Bag['label'] = (labels) => bagOrWarn('label')?.label(labels);

/** {@link Bag.annotate} on the current bag: attaches details that never become labels. */
export const annotate: Bag['annotate'] = (details) => bagOrWarn('annotate')?.annotate(details);

/** {@link Bag.recordError} on the current bag: records an error that the handler caught itself. */
export const recordError: Bag['recordError'] = (error) =>
  bagOrWarn('recordError')?.recordError(error);

/** {@link Bag.setRoute} on the current bag: overrides the detected route. */
export const setRoute: Bag['setRoute'] = (template) => bagOrWarn('setRoute')?.setRoute(template);

/** {@link Bag.traceHeaders} on the current bag. Outside a request there are no headers. */
export const traceHeaders: Bag['traceHeaders'] = () =>
  bagOrWarn('traceHeaders')?.traceHeaders() ?? {};
