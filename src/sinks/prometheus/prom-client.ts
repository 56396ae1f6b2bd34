import { DELAY_STATS, type LoopReading, readLoop } from '../../service/runtime-monitor.js';
import { MAX_DELAY_MS } from '../../support/checks.js';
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

/** Adds those of prom-client's process metrics and of ours that the registry does not have already. */
export function addProcessMetrics(registry: PrometheusRegistry, exposition: Exposition): void {
  const { Registry, collectDefaultMetrics } = loadPeer<PromClient>('prometheus', 'prom-client');
  const scratch = new Registry();
  // Each scrape resets prom-client's monitor of the event loop, so that is left idle and ours is read.
  if (!registry.getSingleMetric('process_cpu_seconds_total'))
    inRootScope(() =>
      collectDefaultMetrics({ register: scratch, eventLoopMonitoringPrecision: MAX_DELAY_MS }),
    );
  const loopGauges = [
    ...DELAY_STATS.map((stat) =>
      loopGauge(
        `nodejs_eventloop_lag_${stat}_seconds`,
        `The ${stat} of the event loop's delay in the last minute.`,
        ({ delay }) => delay[stat],
      ),
    ),
    loopGauge(
      'nodejs_eventloop_utilization_ratio',
      'The share of the last minute in which the event loop was busy.',
      ({ utilization }) => utilization,
    ),
  ];
  for (const metric of [
    ...loopGauges,
    ...(scratch.getMetricsAsArray() as unknown as Collector[]),
  ]) {
    if (!registry.getSingleMetric(metric.name)) exposition.register(metric, false);
  }
}

function loopGauge(name: string, help: string, pick: (reading: LoopReading) => number): Collector {
  const aggregator = /_(min|max)_/.exec(name)?.[1] ?? 'average';
  const common = { name, help, type: 'gauge', aggregator };
  return {
    ...common,
    get: async () => ({ ...common, values: [{ labels: {}, value: pick(readLoop()) }] }),
    reset(): void {},
  };
}
