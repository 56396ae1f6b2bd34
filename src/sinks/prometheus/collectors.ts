import { type Definition, type Family, mergeFamilies } from '../../aggregation/store/series.js';
import type { Store } from '../../aggregation/store/store.js';
import type { RecordedLabels } from '../../metrics/model/record.js';
import { pageName, pageType, withoutTotal } from './names.js';
import { formatNumber } from './render.js';

interface Value {
  metricName?: string;
  labels?: RecordedLabels;
  value: number;
  exemplar?: { labelSet: RecordedLabels; value: number; timestamp: number } | null;
}

/** What a registry asks of a metric. This is its behaviour, and not a contract that it types. */
export interface Collector {
  name: string;
  help: string;
  type: string;
  aggregator: string;
  get(): Promise<Omit<Collector, 'get' | 'reset'> & { values: Value[] }>;
  reset(): void;
}

/** The stores that feed one name. */
export type Sources = Map<Family, Store>;

/** Shows a metric to the registry. `read` brings its sources up to date, and gives those to show. */
export function collectorOf(
  definition: Definition,
  sources: Sources,
  read: () => Promise<Family[]>,
  isOpenMetrics: () => boolean,
): Collector {
  const name = pageName(definition);
  const type = pageType(definition);
  const common = { help: definition.help, type, aggregator: 'sum' };
  return {
    ...common,
    name,
    async get(): ReturnType<Collector['get']> {
      const [first, ...others] = await read();
      const values = first ? valuesOf(name, mergeFamilies(first, ...others)) : [];
      return {
        ...common,
        name: isOpenMetrics() && type === 'counter' ? withoutTotal(name) : name,
        values,
      };
    },
    reset(): void {
      for (const [family, store] of sources) store.reset(family);
    },
  };
}

/**
 * Stands in for a metric that is not recorded yet, since `Registry.merge` copies only what is there.
 * It has a name of its own until then, so that the app is free to register the real one.
 */
export function standIn(metric: string, find: () => Collector | undefined): Collector {
  const name = `reqstats_pending_${metric.replace(/[./]/g, '_')}`;
  const common = {
    name,
    help: `Stands in for ${metric} until it is recorded.`,
    type: 'gauge',
    aggregator: 'sum',
  };
  return {
    ...common,
    get: async () => find()?.get() ?? { ...common, values: [] },
    reset(): void {},
  };
}

function valuesOf(name: string, { definition, series }: Family): Value[] {
  const { bounds } = definition;
  return [...series.values()].flatMap(({ labels, value, count, buckets, exemplars }): Value[] => {
    if (bounds.length === 0) return [{ labels: { ...labels }, value }];
    let total = 0;
    const cumulative = buckets.map((inBucket, i) => {
      total += inBucket;
      const found = exemplars?.[i];
      return {
        metricName: `${name}_bucket`,
        labels: { ...labels, le: formatNumber(bounds[i] ?? Infinity) },
        value: total,
        exemplar: found
          ? {
              labelSet: { trace_id: found.traceId },
              value: found.value,
              timestamp: found.atMs / 1000,
            }
          : null,
      };
    });
    return [
      ...cumulative,
      { metricName: `${name}_sum`, labels: { ...labels }, value },
      { metricName: `${name}_count`, labels: { ...labels }, value: count },
    ];
  });
}
