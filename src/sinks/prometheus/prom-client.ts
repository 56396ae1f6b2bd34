import { inRootScope } from '../../support/root-scope.js';
import { loadPeer } from '../support/load-peer.js';
import type { Collector } from './collectors.js';
import type { Exposition, PrometheusRegistry } from './registry.js';

type PromClient = typeof import('prom-client');

/** The class alone loads in a fraction of the time that the whole package takes. */
export function newRegistry(): PrometheusRegistry {
  const Registry = loadPeer<PromClient['Registry']>(
    'prometheus',
    'prom-client/lib/registry',
    'prom-client',
  );
  return new Registry();
}

/** Adds prom-client's process metrics, unless the registry has them already. */
export function addProcessMetrics(registry: PrometheusRegistry, exposition: Exposition): void {
  if (registry.getSingleMetric('process_cpu_seconds_total')) return;
  const { Registry, collectDefaultMetrics } = loadPeer<PromClient>('prometheus', 'prom-client');
  const scratch = new Registry();
  inRootScope(() => collectDefaultMetrics({ register: scratch }));
  for (const metric of scratch.getMetricsAsArray() as unknown as Collector[]) {
    // Three gauges named like counters fail promtool's check, and only sum up their neighbours.
    const isMisnamed = metric.type === 'gauge' && metric.name.endsWith('_total');
    if (!isMisnamed && !registry.getSingleMetric(metric.name)) exposition.register(metric, false);
  }
}
