import { HealthLedger } from '../../aggregation/store/health-ledger.js';
import { Naming } from '../../aggregation/store/naming.js';
import {
  checkByName,
  type NamingOptions,
  namingChecks,
  type StoreOptions,
  storeChecks,
} from '../../aggregation/store/options.js';
import { readGauge, sumReadings, VitalGauges } from '../../aggregation/store/read-gauges.js';
import { asSink } from '../../metrics/model/context.js';
import { sendingTo } from '../../metrics/model/destination.js';
import { failure, type Reporter } from '../../metrics/model/errors.js';
import { checkOptions, invalidConfig, quoteConfig } from '../../metrics/model/options.js';
import type { Measurement } from '../../metrics/model/record.js';
import { allVitals, detachedHost, type Sink } from '../../metrics/model/sink.js';
import { workerName } from '../../service/identity.js';
import { joinAddress, splitAddress } from '../../support/address.js';
import {
  aBoolean,
  aHost,
  aPort,
  type Checks,
  oneOf,
  parseNumber,
  someText,
} from '../../support/checks.js';
import { wallNow } from '../../support/clock.js';
import { pacedOnceWaiting } from '../../support/pace.js';
import { loadPeer } from '../support/load-peer.js';
import { PushLoop, type PushResult } from '../support/push-loop.js';
import { RuntimeMetrics } from '../support/runtime/metrics.js';
import { stepsOf } from '../support/steps.js';
import { Datagrams } from './datagrams.js';
import { Lines } from './lines.js';
import { UnixDatagrams } from './unix-datagrams.js';

/** Options of {@link statsd}. */
export interface StatsdOptions extends NamingOptions {
  /**
   * The agent's host.
   * @defaultValue `'127.0.0.1'`
   */
  host?: string | undefined;
  /**
   * The agent's port.
   * @defaultValue `8125`
   */
  port?: number | undefined;
  /**
   * A Unix datagram socket to use in place of `host` and `port`. It needs the package
   * `unix-dgram`.
   * @defaultValue None
   */
  path?: string | undefined;
  /**
   * Sends timers and observations as Datadog's distributions.
   * @defaultValue `false`
   */
  distributions?: boolean | undefined;
  /**
   * How labels are sent. `plain` has no tags, so it sums over all labels.
   * @defaultValue `'plain'`
   */
  dialect?: 'plain' | 'datadog' | 'telegraf' | undefined;
  /**
   * Functions that return a gauge's value every 10 seconds and at a flush, by the gauge's name.
   * @defaultValue None
   */
  gauges?: StoreOptions['gauges'];
  /**
   * Adds metrics of the event loop, the heap, garbage collection, CPU and memory.
   * @defaultValue `false`
   */
  processMetrics?: boolean | undefined;
}

export const statsdChecks: Checks<StatsdOptions> = {
  host: aHost,
  port: aPort,
  path: someText,
  distributions: aBoolean,
  processMetrics: aBoolean,
  dialect: oneOf('plain', 'datadog', 'telegraf'),
  ...namingChecks,
  gauges: storeChecks.gauges,
};

/** What crosses an Ethernet link whole. */
const MAX_DATAGRAM_BYTES = 1432;
const VITALS_INTERVAL_MS = 10_000;

/**
 * Makes a sink that sends measurements to a StatsD agent over UDP. It needs the package
 * `hot-shots`.
 *
 * @example
 * const sink = statsd({ host: 'agent', dialect: 'datadog' });
 */
export function statsd(options: StatsdOptions = {}): Sink {
  checkOptions('statsd', options, statsdChecks);
  checkByName(options);
  const { StatsD } = loadPeer<typeof import('hot-shots')>('statsd', 'hot-shots');
  const {
    host: address = '127.0.0.1',
    port = 8125,
    path,
    dialect = 'plain',
    distributions = false,
  } = options;
  if (path && (options.host || options.port))
    throw invalidConfig('statsd: give a path, or a host and port, but not both.');
  if (distributions && dialect === 'plain')
    throw invalidConfig('statsd: distributions need dialect=datadog.');
  let host = detachedHost;
  let reportedAt = 0;
  const errorHandler = (cause: unknown): void => {
    if (wallNow() - reportedAt < VITALS_INTERVAL_MS) return;
    reportedAt = wallNow();
    const what = `Metrics for the StatsD agent at ${path ?? joinAddress(address, port)} are lost. Check that it runs`;
    host.report(failure('SINK_FAILED', what, cause));
  };
  const stream = path
    ? new UnixDatagrams(path, errorHandler)
    : new Datagrams(address, port, errorHandler);
  const client = asSink(
    () =>
      new StatsD({
        protocol: 'stream',
        stream,
        errorHandler,
        maxBufferSize: MAX_DATAGRAM_BYTES,
        telegraf: dialect === 'telegraf',
        datadog: dialect === 'datadog',
        includeDataDogTags: dialect === 'datadog',
        includeDatadogTelemetry: false,
      }),
  );
  const reporter: Reporter = { report: (error) => host.report(error) };
  const naming = new Naming(options, reporter);
  const lines = new Lines(client, dialect, distributions, naming, reporter);
  const vitalGauges = new VitalGauges(options.gauges, reporter);
  // Older versions of hot-shots have only `flushQueue`.
  const flush =
    client.flush ?? (client as unknown as { flushQueue: typeof client.flush }).flushQueue;
  const send = (): Promise<void> => new Promise((resolve) => flush.call(client, () => resolve()));

  const ledger = new HealthLedger();
  const runtime = options.processMetrics
    ? new RuntimeMetrics(VITALS_INTERVAL_MS, (pauses) => lines.samples(pauses))
    : undefined;
  // An agent keeps the last value of a gauge, so each worker needs series of its own.
  const worker = workerName();
  let levels: Measurement[] = [];
  const sendVitals = async (): Promise<PushResult> => {
    const read = await Promise.all(
      Object.entries(options.gauges ?? {}).map(([name, fn]) => readGauge(name, fn, reporter)),
    );
    const { counters = [], gauges = [] } = runtime?.read() ?? {};
    lines.counters([...ledger.takeIncreases(host).filter(({ value }) => value > 0), ...counters]);
    levels = [...vitalGauges.byName([...allVitals(host).gauges, ...gauges]).values(), ...read]
      .flatMap((readings) => sumReadings(readings, naming))
      .map((level) =>
        worker ? { ...level, labels: { ...level.labels, cluster_worker: worker } } : level,
      );
    for (const level of levels) lines.gauge(level);
    await send();
    return 'sent';
  };
  const loop = new PushLoop(
    { intervalMs: VITALS_INTERVAL_MS, repeats: true, push: sendVitals },
    reporter,
  );

  return sendingTo('statsd', options, {
    open(given): void {
      host = given;
    },
    write: (records) =>
      pacedOnceWaiting(stepsOf(records), (step) => {
        lines.counters(step.flatMap(({ counters }) => counters));
        for (const record of step) lines.samples(record);
        return send();
      }),
    async flush(): Promise<void> {
      loop.written();
      await loop.flush();
    },
    async close(): Promise<void> {
      loop.stop();
      runtime?.stop();
      // Else a worker that is gone would stay in the sum.
      for (const level of worker ? levels : []) lines.gauge({ ...level, value: 0 });
      await new Promise((resolve) => client.close(resolve));
    },
  });
}

/** `statsd` in Datadog's dialect. An address that is not given comes from the agent's variables. */
export function datadog(options: StatsdOptions): Sink {
  checkOptions('datadog', options, statsdChecks);
  const { DD_DOGSTATSD_URL: url, DD_AGENT_HOST: host, DD_DOGSTATSD_PORT: port } = process.env;
  if (options.host || options.path) return statsd({ dialect: 'datadog', ...options });
  const [, udp, path] = /^(?:udp:\/\/(.+?)\/?|unix(?:gram)?:\/\/(\/.+))$/.exec(url ?? '') ?? [];
  if (url && !udp && !path) {
    throw invalidConfig(
      `DD_DOGSTATSD_URL must be udp://host:8125 or unix:///path, not ${quoteConfig(url)}.`,
    );
  }
  const found = udp ? splitAddress(udp) : { host, port };
  const address =
    path && !options.port
      ? { path }
      : {
          host: found.host || undefined,
          port: found.port ? (parseNumber(found.port) as number) : undefined,
        };
  return statsd({ dialect: 'datadog', ...address, ...options });
}
