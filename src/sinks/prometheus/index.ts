import { HealthLedger } from '../../aggregation/store/health-ledger.js';
import { BUILT_IN_NAMES, Naming } from '../../aggregation/store/naming.js';
import { type StoreOptions, storeChecks } from '../../aggregation/store/options.js';
import { Store } from '../../aggregation/store/store.js';
import { sendingTo } from '../../metrics/model/destination.js';
import { failure } from '../../metrics/model/errors.js';
import { withLastSend } from '../../metrics/model/last-send.js';
import { checkOptions, invalidConfig } from '../../metrics/model/options.js';
import type { Sink } from '../../metrics/model/sink.js';
import { checkPort, listen, type PortOptions } from '../../service/page-server.js';
import { monitorRuntime } from '../../service/runtime-monitor.js';
import {
  aBoolean,
  aHost,
  anObjectWith,
  aPagePath,
  aPort,
  aToken,
  type Checks,
} from '../../support/checks.js';
import { node } from '../../support/node.js';
import { shared } from '../../support/shared.js';
import { Primary } from './cluster-primary.js';
import type { Role } from './cluster-protocol.js';
import { ClusterWorker } from './cluster-worker.js';
import { type Scrape, scrapePage } from './page.js';
import { addProcessMetrics, newRegistry } from './prom-client.js';
import { Exposition, type PrometheusRegistry } from './registry.js';
import { renderPage } from './render.js';

/** Options of {@link prometheus}. */
export interface PrometheusOptions<Registry extends PrometheusRegistry = PrometheusRegistry>
  extends StoreOptions,
    PortOptions {
  /**
   * Your own registry, whose other metrics are shown on the page too.
   * @defaultValue A new registry
   */
  registry?: Registry | undefined;
  /**
   * The path of the page.
   * @defaultValue `'/metrics'`
   */
  path?: string | undefined;
  /**
   * Makes the page ask for the header `Authorization: Bearer <token>`.
   * @defaultValue None
   */
  token?: string | undefined;
  /**
   * Adds prom-client's metrics of CPU, memory and the event loop.
   * @defaultValue `false`
   */
  processMetrics?: boolean | undefined;
  /**
   * Shows one total for a Node cluster. Make the sink in the primary and in each worker.
   * @defaultValue `false`
   */
  cluster?: boolean | undefined;
  /**
   * Gives native histograms to a scraper that asks for protobuf. You do not have to choose buckets
   * for them.
   * @defaultValue `false`
   */
  nativeHistograms?: boolean | undefined;
}

export const prometheusChecks: Checks<PrometheusOptions> = {
  registry: anObjectWith(
    'a prom-client Registry',
    'registerMetric',
    'getSingleMetric',
    'getMetricsAsArray',
  ),
  path: aPagePath,
  token: aToken,
  port: aPort,
  host: aHost,
  processMetrics: aBoolean,
  cluster: aBoolean,
  nativeHistograms: aBoolean,
  ...storeChecks,
};

const IN_A_THREAD =
  'prometheus: cluster has no effect in a worker thread, whose counts reach no primary. Give the ' +
  "thread's sink a port of its own, or post the numbers to the main thread.";

const ONE_OF_MANY =
  "prometheus: this page has only one worker's numbers, so if workers share its port, each scrape sees a different worker's numbers. " +
  'Set cluster: true here and in the primary. Under PM2, give each instance a port for its page.';

/** The primary's total outlives each sink, so none may send it the same health counts again. */
const clusterLedger = shared('clusterLedger', () => new HealthLedger());
const clusterSink = shared('clusterSink', () => ({ isOpen: false }));

/**
 * Makes a sink that keeps totals in a prom-client registry. It has a page for Prometheus to
 * scrape, which `endpoints` or its own port serves.
 *
 * @example
 * const sink = prometheus({ processMetrics: true });
 */
export function prometheus<Registry extends PrometheusRegistry = PrometheusRegistry>(
  options: PrometheusOptions<Registry> = {},
): Sink & { readonly registry: Registry } {
  checkOptions('prometheus', options, prometheusChecks);
  checkPort('prometheus', options);
  if (options.cluster && clusterSink.isOpen) {
    throw invalidConfig(
      'prometheus: a process can have only one sink with cluster: true. Use that sink everywhere.',
    );
  }
  const registry = options.registry ?? (newRegistry() as Registry);
  const exposition = Exposition.of(registry);
  exposition.restore();
  if (options.processMetrics) addProcessMetrics(registry, exposition);
  const isCluster = options.cluster === true && node.threads.isMainThread;
  const store: Store = new Store(options, {
    claim: (family) => exposition.claim(store, family),
    exponential: options.nativeHistograms ? 'all' : undefined,
    ledger: isCluster ? clusterLedger : exposition.ledger,
    ...(isCluster && { sentAt: () => role.sentAt ?? 0 }),
  });
  store.declare();
  const naming = new Naming(options);
  for (const name of [...BUILT_IN_NAMES, ...Object.keys(options.describe ?? {})])
    exposition.expect(naming.name(name));
  const role: Role = isCluster ? clusterRole(store, exposition) : soleRole(store, exposition);
  const stopMonitor = options.processMetrics ? monitorRuntime() : undefined;
  let mayBeShared = !options.cluster && options.port === undefined;
  const scrape: Scrape = (wants) => {
    if (mayBeShared && node.cluster.isWorker) store.report(invalidConfig(ONE_OF_MANY));
    mayBeShared = false;
    return role.scrape(wants);
  };
  const pages = [scrapePage(options, scrape)];
  // In a cluster the primary serves the port for all.
  const port = role instanceof ClusterWorker ? undefined : options.port;
  const stopListening =
    port === undefined ? undefined : listen(pages, port, options.host, () => store.host);
  const sink: Sink & { registry: Registry } = {
    registry,
    pages: options.port === undefined ? pages : [],
    open(host): void {
      store.host = host;
      // The registry lists its metrics before it reads them, so the health metrics must exist.
      Promise.resolve()
        .then(() => store.refresh())
        .catch((cause) => host.report(failure('SINK_FAILED', 'The registry failed', cause)));
      if (options.cluster && !isCluster) host.report(invalidConfig(IN_A_THREAD));
    },
    write: store.writer((records) => {
      exposition.restore();
      role.written?.(records);
    }),
    async flush(): Promise<void> {
      await role.flush?.();
    },
    async close(): Promise<void> {
      stopListening?.();
      stopMonitor?.();
      role.close?.();
      exposition.close(store);
      if (isCluster) clusterSink.isOpen = false;
    },
  };
  role.start?.(sink);
  withLastSend(sink, role.lastSend ?? null);
  return sendingTo('prometheus', { ...options, registry }, sink);
}

function soleRole(store: Store, exposition: Exposition): Role {
  return {
    scrape: async (wants) =>
      renderPage(await exposition.content(store), wants, exposition.isOpenMetrics),
  };
}

function clusterRole(store: Store, exposition: Exposition): Role {
  clusterSink.isOpen = true;
  return node.cluster.isWorker
    ? new ClusterWorker(store, exposition)
    : new Primary(store, exposition);
}
