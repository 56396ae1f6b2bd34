import { aBoolean, aFunction, anObject, type Checks, isObject } from '../../support/checks.js';
import type { Outbox } from '../delivery/outbox.js';
import { flushBeforeExit } from '../delivery/shutdown.js';
import {
  type ErrorHandler,
  type MetricsError,
  notify,
  printOnce,
  type Reporter,
} from '../model/errors.js';
import type { Labels } from '../model/labels.js';
import { invalidConfig } from '../model/options.js';
import { type LabelSet, LabelTable } from './label-set.js';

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

/** The middleware's `labels` may be a function, which is no concern of the mount. */
type MountOptions = Omit<RecordingOptions, 'labels'> & { labels?: unknown };

const labelTables = new WeakMap<Outbox, LabelTable>();

/** A sink with the options of one `metrics()` or `track()` call. */
export class Mount<Options extends MountOptions = MountOptions> implements Reporter {
  /** The static labels. */
  readonly labels: LabelSet;
  readonly ambient: boolean;
  readonly onError: ErrorHandler;
  readonly sampleRate: number | undefined;

  constructor(
    readonly outbox: Outbox,
    /** Checked already. */
    readonly options: Options,
    /** Whether the whole request or job gets a timer. */
    readonly isTimed: boolean,
  ) {
    const table = labelTables.get(outbox) ?? new LabelTable(outbox);
    labelTables.set(outbox, table);
    const labels = isObject(options.labels) ? (options.labels as Labels) : undefined;
    this.labels = table.empty.with(labels, setUpReporter);
    this.ambient = options.ambient ?? true;
    this.onError = options.onError ?? printOnce;
    this.sampleRate = outbox.sink.sampleRate;
    flushBeforeExit(outbox);
  }

  report(error: MetricsError): void {
    this.outbox.health.count(error.code);
    notify(this.onError, error);
  }
}
