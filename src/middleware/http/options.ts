import type { Labels } from '../../metrics/model/labels.js';
import { type RecordingOptions, recordingChecks } from '../../metrics/recording/options.js';
import { aBoolean, aFunction, anObject, type Checks, either } from '../../support/checks.js';

/**
 * The options of `metrics()`. `Args` is what the framework gives a handler: `[req, res]` or
 * `[ctx]`.
 */
export interface MiddlewareOptions<Args extends unknown[]>
  extends Omit<RecordingOptions, 'labels'> {
  /**
   * Times each request as `http.server.request.duration`, and keeps the gauge
   * `http.server.active_requests`.
   * @defaultValue `false`
   */
  timeRequests?: boolean | undefined;
  /**
   * Counts a request that middleware rejects, with a status of 400 or above, for the route that it
   * was meant for.
   * @defaultValue `false`
   */
  routeRejected?: boolean | undefined;
  /**
   * Puts the type of a request's error on the request timer, as the label `error_type`.
   * @defaultValue `false`
   */
  errorLabel?: boolean | undefined;
  /**
   * Puts the label `http_request_method` on a request's own counters, timers, observations and queries.
   * @defaultValue `false`
   */
  methodLabel?: boolean | undefined;
  /**
   * Records the size of each body, as `http.server.request.body.size` and
   * `http.server.response.body.size`.
   * @defaultValue `false`
   */
  sizes?: boolean | undefined;
  /**
   * Labels for every metric, or a function that returns them for a finished request.
   * @defaultValue None
   */
  labels?: Labels | ((...args: Args) => Labels | undefined) | undefined;
  /**
   * A function that returns true for a finished request that is not to be recorded.
   * @defaultValue None
   */
  skip?: ((...args: Args) => boolean) | undefined;
  /**
   * Sends the timers in a `Server-Timing` header. Pass a function to decide for each request.
   * @defaultValue `false`
   */
  serverTiming?: boolean | ((...args: Args) => boolean) | undefined;
}

export const middlewareChecks: Checks<MiddlewareOptions<[]>> = {
  timeRequests: aBoolean,
  routeRejected: aBoolean,
  errorLabel: aBoolean,
  methodLabel: aBoolean,
  sizes: aBoolean,
  ...recordingChecks,
  labels: either(anObject, aFunction),
  skip: aFunction,
  serverTiming: either(aBoolean, aFunction),
};
