import type { Labels } from './labels.js';
import type { IfListed, LabelsLike, ListedCalls, ListedStart } from './listed.js';
import type { MetricName } from './names.js';

/** A running timer. Finishing it a second time does nothing. Later releases may add members. */
export interface Timer extends IfListed<ListedStart<Timer>, OpenStart> {
  /** The time so far, or the whole duration once the timer has finished. */
  readonly elapsedMs: number;
  /** Ends the timer, with further labels if given. */
  finish<L = Labels>(labels?: Labels | LabelsLike<L>): void;
  /** Adds labels that were not known at the start. */
  label<L = Labels>(labels: Labels | LabelsLike<L>): void;
  /** Attaches details to this timer, for logs, traces and the inspector. They never become labels. */
  annotate(details: object): void;
}

/** The count of a long loop, printed to standard error as it grows. */
export interface Progress {
  /**
   * Counts `n` steps, or one. It prints the total and the mean time at 1, 2 … 9, 10, 20 … 100, 200
   * and so on.
   */
  tick(n?: number): void;
  /** Prints the final count, once. */
  done(): void;
}

/**
 * The object that collects the metrics of one request or job. Its methods do not throw for a
 * mistake unless `strict` is on. They pass the mistake to `onError` instead. Later releases may
 * add members.
 */
export interface Bag extends IfListed<ListedCalls<Timer, Progress>, OpenCalls> {
  /** Labels all of this request's undelivered counters, timers and observations. */
  label<L = Labels>(labels: Labels | LabelsLike<L>): void;
  /** Attaches details such as ids, for logs, traces and the inspector. They never become labels. */
  annotate(details: object): void;
  /** Puts an error that the handler caught itself in the record. It changes no status or outcome. */
  recordError(error: unknown): void;
  /** Overrides the detected route. Pass a template, never a URL. */
  setRoute(template: string): void;
  /** The `traceparent` and B3 headers that make an outgoing call a child of the current timer. */
  traceHeaders(): Record<string, string>;
}

interface OpenStart {
  /** Starts a child of this timer. */
  startTimer<N extends string, L = Labels>(
    name: MetricName<N>,
    labels?: Labels | LabelsLike<L>,
  ): Timer;
}

/** These are the calls that take a name, for an app that lists no metrics. */
interface OpenCalls {
  /** Adds to a counter. `by` is 1 by default, and must be finite and not negative. */
  increment<N extends string, L = Labels>(
    name: MetricName<N>,
    by?: number,
    labels?: Labels | LabelsLike<L>,
  ): void;
  increment<N extends string, L = Labels>(
    name: MetricName<N>,
    labels: Labels | LabelsLike<L>,
  ): void;
  /** Takes back a count that this request has not delivered yet. The counter stops at zero. */
  decrement<N extends string, L = Labels>(
    name: MetricName<N>,
    by?: number,
    labels?: Labels | LabelsLike<L>,
  ): void;
  decrement<N extends string, L = Labels>(
    name: MetricName<N>,
    labels: Labels | LabelsLike<L>,
  ): void;
  /** Sets a gauge, which has only these labels and the static labels. The last write wins. */
  gauge<N extends string, L = Labels>(
    name: MetricName<N>,
    value: number,
    labels?: Labels | LabelsLike<L>,
  ): void;
  /** Adds one sample to a distribution, such as a size or a row count. */
  observe<N extends string, L = Labels>(
    name: MetricName<N>,
    value: number,
    labels?: Labels | LabelsLike<L>,
  ): void;
  /**
   * Times `fn`, and returns its result or rethrows. Timers started inside are its children.
   *
   * @example
   * const user = await time('db', () => db.find(id));
   */
  time<N extends string, T, L = Labels>(
    name: MetricName<N>,
    fn: (timer: Timer) => PromiseLike<T>,
    labels?: Labels | LabelsLike<L>,
  ): Promise<T>;
  time<N extends string, T, L = Labels>(
    name: MetricName<N>,
    fn: (timer: Timer) => T,
    labels?: Labels | LabelsLike<L>,
  ): T;
  /** Starts a timer. If it is still open when the response ends, it ends then as `unfinished`. */
  startTimer<N extends string, L = Labels>(
    name: MetricName<N>,
    labels?: Labels | LabelsLike<L>,
  ): Timer;
  /** Finishes the latest open timer of this name. */
  finishTimer<N extends string, L = Labels>(
    name: MetricName<N>,
    labels?: Labels | LabelsLike<L>,
  ): void;
  /** Ends the previous stage's timer and starts the next. The last ends with the response. */
  stage<N extends string>(name: MetricName<N>): void;
  /** Counts the steps of a long loop in the counter `name`, and prints how far it is. */
  progress<N extends string>(name: MetricName<N>): Progress;
}
