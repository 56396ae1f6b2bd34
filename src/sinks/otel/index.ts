import type { Meter } from '@opentelemetry/api';
import {
  checkByName,
  type NamingOptions,
  namingChecks,
  type StoreOptions,
  storeChecks,
} from '../../aggregation/store/options.js';
import { sendingTo } from '../../metrics/model/destination.js';
import { metricsError } from '../../metrics/model/errors.js';
import { withLastSend } from '../../metrics/model/last-send.js';
import { checkOptions, invalidConfig } from '../../metrics/model/options.js';
import { countMeasurements, type RequestRecord } from '../../metrics/model/record.js';
import { detachedHost, type Sink } from '../../metrics/model/sink.js';
import { anObjectWith, type Checks } from '../../support/checks.js';
import { loadPeer } from '../support/load-peer.js';
import { PushLoop, type PushResult } from '../support/push-loop.js';
import { Instruments } from './instruments.js';

/** Options of {@link otel}. The SDK aggregates, so its own limits on series apply. */
export interface OtelOptions
  extends NamingOptions,
    Pick<StoreOptions, 'buckets' | 'describe' | 'maxMetrics'> {
  /**
   * Functions that return a gauge's value whenever the SDK collects, by the gauge's name.
   * @defaultValue None
   */
  gauges?: StoreOptions['gauges'];
  /**
   * The OpenTelemetry `Meter` to record on.
   * @defaultValue A meter of the global provider, as soon as that exists
   */
  meter?:
    | Record<'createCounter' | 'createGauge' | 'createHistogram', (name: string) => unknown>
    | undefined;
}

export const otelChecks: Checks<OtelOptions> = {
  meter: anObjectWith('an OpenTelemetry Meter', 'createCounter', 'createGauge', 'createHistogram'),
  ...namingChecks,
  buckets: storeChecks.buckets,
  describe: storeChecks.describe,
  gauges: storeChecks.gauges,
  maxMetrics: storeChecks.maxMetrics,
};

/** What is kept while no SDK has started, counting each record as one more. */
const MAX_WAITING_MEASUREMENTS = 10_000;
const RETRY_MS = 250;
const NO_SDK =
  'No OpenTelemetry SDK has started, so records are dropped. Start an SDK with a metric reader, or pass otel({ meter }).';

/** `initial` is left out of options that several kinds of sink share, since `otel` refuses it. */
export function withoutInitial(options: Pick<OtelOptions, 'describe'>): object {
  const entries = Object.entries(options.describe ?? {}).map(([name, each]) => [
    name,
    { ...each, initial: undefined },
  ]);
  return entries.length > 0 ? { ...options, describe: Object.fromEntries(entries) } : options;
}

/**
 * Makes a sink that records on your app's OpenTelemetry meter. It needs the package
 * `@opentelemetry/api`, and your app must run the SDK.
 *
 * @example
 * const sink = otel({ prefix: 'shop' });
 */
export function otel(options: OtelOptions = {}): Sink {
  checkOptions('otel', options, otelChecks);
  checkByName(options);
  if (Object.values(options.describe ?? {}).some(({ initial }) => initial)) {
    throw invalidConfig('otel: describe takes no initial, since the SDK has no empty series.');
  }
  const api = loadPeer<typeof import('@opentelemetry/api')>('otel', '@opentelemetry/api');
  if (!('createGauge' in api.createNoopMeter())) {
    throw invalidConfig(
      'The otel sink needs @opentelemetry/api 1.9 or later, for gauges. Run: npm install @opentelemetry/api@1',
    );
  }
  if (options.meter === api.createNoopMeter()) {
    throw invalidConfig(
      'otel: this meter was taken before the SDK started, and records nothing. Leave meter out.',
    );
  }
  let host = detachedHost;
  let bound: { meter: Meter; instruments: Instruments } | undefined;
  let waiting: RequestRecord[] = [];
  let waitingSize = 0;
  const loop = new PushLoop(
    {
      intervalMs: RETRY_MS,
      async push(): Promise<PushResult> {
        write([]);
        return 'sent';
      },
    },
    { report: (error) => host.report(error) },
  );

  /** A meter taken before the SDK starts stays idle for good, so it is asked for each time. */
  function instruments(): Instruments | undefined {
    const meter = (options.meter as Meter | undefined) ?? api.metrics.getMeter('reqstats');
    if (meter.constructor.name === 'NoopMeter' || meter === api.createNoopMeter()) return undefined;
    if (bound?.meter !== meter)
      bound = {
        meter,
        instruments: new Instruments(meter, options, host),
      };
    return bound.instruments;
  }

  function write(records: readonly RequestRecord[]): void {
    const ready = instruments();
    if (!ready) return keep(records);
    const all = [...waiting, ...records];
    waiting = [];
    waitingSize = 0;
    for (const record of all) ready.record(record);
  }

  function keep(records: readonly RequestRecord[]): void {
    let dropped = 0;
    for (const record of records) {
      if (waitingSize < MAX_WAITING_MEASUREMENTS) waiting.push(record);
      else dropped++;
      waitingSize += countMeasurements(record) + 1;
    }
    if (dropped > 0) host.report(metricsError('SINK_FAILED', NO_SDK), dropped);
    loop.written();
  }

  const sink: Sink = {
    open(given): void {
      host = given;
      write([]);
    },
    write,
    async flush(): Promise<void> {
      write([]);
      if (waiting.length > 0)
        host.report(
          metricsError(
            'SINK_FAILED',
            'Records are waiting for an OpenTelemetry SDK, which has not started.',
          ),
        );
    },
    async close(): Promise<void> {
      loop.stop();
      bound?.instruments.close();
      if (waiting.length > 0) host.report(metricsError('SINK_FAILED', NO_SDK), waiting.length);
      waiting = [];
    },
  };
  return sendingTo('otel', options, withLastSend(sink, null));
}
