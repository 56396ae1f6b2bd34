import cluster from 'node:cluster';
import { type StoreOptions, storeChecks } from '../../aggregation/store/options.js';
import { Store } from '../../aggregation/store/store.js';
import { checkOptions, invalidConfig } from '../../metrics/model/options.js';
import type { Sink } from '../../metrics/model/sink.js';
import {
  aBoolean,
  aHost,
  anObjectWith,
  aPagePath,
  aPort,
  type Checks,
} from '../../support/checks.js';
import { shared } from '../../support/shared.js';
import { checkPort, listen, type PortOptions } from '../support/page-server.js';
import { Primary } from './cluster-primary.js';
import type { Role } from './cluster-protocol.js';
import { ClusterWorker } from './cluster-worker.js';
import { scrapePage } from './page.js';
import { addProcessMetrics, newRegistry } from './prom-client.js';
import { Exposition, type PrometheusRegistry } from './registry.js';
import { renderPage } from './render.js';

/** Options of {@link prometheus}. */
export interface PrometheusOptions<Registry extends PrometheusRegistry = PrometheusRegistry>
  extends StoreOptions,
    PortOptions {
  /** The app's own registry, which keeps its other metrics. By default the sink makes one. */
  registry?: Registry | undefined;
  /** `/metrics` by default. */
  path?: string | undefined;
  /** Add prom-client's metrics of CPU, memory and the event loop. */
  processMetrics?: boolean | undefined;
  /** Show one total for a Node cluster. Make the sink in the primary and in each worker. */
  cluster?: boolean | undefined;
}

export const prometheusChecks: Checks<PrometheusOptions> = {
  registry: anObjectWith(
    'a prom-client Registry',
    'registerMetric',
    'getSingleMetric',
    'getMetricsAsArray',
  ),
  path: aPagePath,
  port: aPort,
  host: aHost,
  processMetrics: aBoolean,
  cluster: aBoolean,
  ...storeChecks,
};

const clusterSink = shared('clusterSink', () => ({ isOpen: false }));

/**
 * Keeps totals in a prom-client registry, and has a scrape page for `endpoints` or its own port.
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
    throw invalidConfig('prometheus: a process can have one sink with cluster: true. Share it.');
  }
  const registry = options.registry ?? (newRegistry() as Registry);
  if (options.processMetrics) addProcessMetrics(registry);
  const exposition = Exposition.of(registry);
  const store: Store = new Store(options, { claim: (family) => exposition.claim(store, family) });
  store.declare();
  const role = roleOf(store, exposition, options);
  const pages = [scrapePage(options.path ?? '/metrics', (wants) => role.scrape(wants))];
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
      queueMicrotask(() => store.refresh());
    },
    write(records): void {
      store.add(records);
      role.written?.();
    },
    async flush(): Promise<void> {
      await role.flush?.();
    },
    async close(): Promise<void> {
      stopListening?.();
      role.close?.();
      if (options.cluster) clusterSink.isOpen = false;
    },
  };
  role.start?.(sink);
  return sink;
}

function roleOf(store: Store, exposition: Exposition, options: PrometheusOptions): Role {
  if (!options.cluster) {
    return {
      scrape: async (wants) =>
        renderPage(await exposition.content(store), wants, exposition.isOpenMetrics),
    };
  }
  clusterSink.isOpen = true;
  return cluster.isWorker
    ? new ClusterWorker(store, exposition)
    : new Primary(store, exposition, options);
}
