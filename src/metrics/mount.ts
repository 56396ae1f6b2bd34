import type { Channel } from './channel.js';
import {
  type ErrorHandler,
  type MetricsError,
  notify,
  printOnce,
  type Reporter,
} from './errors.js';
import type { LabelSet } from './label-set.js';
import type { Labels } from './labels.js';
import { aBoolean, aFunction, anObject, type Checks, invalidConfig } from './options.js';
import { flushBeforeExit } from './shutdown.js';

/** The options that the middleware and `track` have in common. */
export interface RecordingOptions {
  /** Labels for every metric. `label()` and a call's own labels win over them. */
  labels?: Labels | undefined;
  /** Put `http_route` on counters, timers and observations. On by default. */
  routeLabel?: boolean | undefined;
  /** `false` leaves `AsyncLocalStorage` off, so only the bag's methods work. On by default. */
  ambient?: boolean | undefined;
  /** Throw recording mistakes where they are made. For tests. */
  strict?: boolean | undefined;
  /** Receives every problem. By default each distinct one is printed once. It may throw. */
  onError?: ErrorHandler | undefined;
}

export const recordingChecks: Checks<RecordingOptions> = {
  labels: anObject,
  routeLabel: aBoolean,
  ambient: aBoolean,
  strict: aBoolean,
  onError: aFunction,
};

const setUpReporter: Reporter = {
  report(error: MetricsError): never {
    throw invalidConfig(
      error.code === 'INVALID_CONFIG' ? error.message : `labels: ${error.message}`,
    );
  },
};

/** A sink with the options of one `metrics()` or `track()` call. */
export class Mount implements Reporter {
  readonly labels: LabelSet;
  readonly routeLabel: boolean;
  readonly ambient: boolean;
  readonly strict: boolean;
  readonly onError: ErrorHandler;
  readonly sampleRate: number | undefined;

  constructor(
    readonly channel: Channel,
    options: RecordingOptions,
    /** Whether the whole request or job gets a timer. */
    readonly isTimed: boolean,
  ) {
    this.labels = channel.labels.empty.with(options.labels, setUpReporter);
    this.routeLabel = options.routeLabel ?? true;
    this.ambient = options.ambient ?? true;
    this.strict = options.strict ?? false;
    this.onError = options.onError ?? printOnce;
    this.sampleRate = channel.sink.sampleRate;
    flushBeforeExit(channel);
  }

  report(error: MetricsError): void {
    this.channel.countError(error);
    notify(this.onError, error);
  }
}
