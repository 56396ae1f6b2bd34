import {
  aBoolean,
  aDelay,
  aFunction,
  aListOf,
  anObject,
  type Checks,
} from '../../support/checks.js';
import type { TimeCallsOptions } from '../model/call.js';
import type { ErrorHandler, MetricsError, Reporter } from '../model/errors.js';
import type { Labels } from '../model/labels.js';
import type { CountableName } from '../model/listed.js';
import { isLegalName, PER_REQUEST } from '../model/names.js';
import { invalidConfig } from '../model/options.js';
import { aTimeCalls } from './calls/choice.js';

/** The options that the middleware and `track` have in common. */
export interface RecordingOptions {
  /**
   * Labels for every metric. The labels of `label()` and of a call win over these.
   * @defaultValue None
   */
  labels?: Labels | undefined;
  /**
   * Puts the label `http_route` on counters, timers and observations. The request timer always has
   * it.
   * @defaultValue `true`
   */
  routeLabel?: boolean | undefined;
  /**
   * Lets the free functions find the bag. With `false`, reqstats does not use `AsyncLocalStorage`,
   * and only the bag's methods work.
   * @defaultValue `true`
   */
  ambient?: boolean | undefined;
  /**
   * Delivers what an open request or job has recorded so far, at this interval.
   * @defaultValue Off, or `1000` for `background`
   */
  reportEveryMs?: number | undefined;
  /**
   * Times outgoing calls of `fetch`, undici and `node:http`. Pass an object to label or skip some
   * calls.
   * @defaultValue `false`
   */
  timeCalls?: boolean | TimeCallsOptions | undefined;
  /**
   * Names counters and timers whose total or number of calls is recorded for each request, as
   * `<name>.per_request`.
   * @defaultValue None
   */
  perRequest?: readonly CountableName[] | undefined;
  /**
   * Takes secrets out of a request's path, an outgoing call's path, and an error's message and
   * stack, before any sink sees them. If it throws or returns no string, the text is left out.
   * @defaultValue None
   */
  redact?: ((text: string) => string) | undefined;
  /**
   * Makes a recording mistake throw at the line that made it. Use this in tests.
   * @defaultValue `false`
   */
  strict?: boolean | undefined;
  /**
   * Receives every mistake, and every failure of the sink. It is safe for this function to throw.
   * @defaultValue Print each distinct problem once
   */
  onError?: ErrorHandler | undefined;
}

export const recordingChecks: Checks<RecordingOptions> = {
  labels: anObject,
  routeLabel: aBoolean,
  ambient: aBoolean,
  reportEveryMs: aDelay,
  timeCalls: aTimeCalls,
  perRequest: aListOf({
    expects: `a metric name of at most ${150 - PER_REQUEST.length} characters`,
    accepts: (name) => isLegalName(name) && isLegalName(name + PER_REQUEST),
  }),
  redact: aFunction,
  strict: aBoolean,
  onError: aFunction,
};

export const setUpReporter: Reporter = {
  report(error: MetricsError): never {
    throw invalidConfig(
      error.code === 'INVALID_CONFIG' ? error.message : `labels: ${error.message}`,
    );
  },
};
