import { type Family, mergeFamilies } from '../../aggregation/store/series.js';
import type { Store } from '../../aggregation/store/store.js';
import { failure, MetricsError, type Reporter } from '../../metrics/model/errors.js';
import type { RecordedLabels } from '../../metrics/model/record.js';
import { shared } from '../../support/shared.js';
import { within } from '../../support/within.js';
import { derivedNames, NameClaims, pageName, pageType, withoutTotal } from './names.js';
import { type AppMetric, formatExemplar, formatNumber, type PageContent } from './render.js';

/** A registry of prom-client, or of its successor `@prometheus-io/client`. */
export interface PrometheusRegistry {
  readonly contentType: string;
  metrics(): Promise<string>;
  getMetricsAsArray(): unknown[];
  getSingleMetric(name: string): unknown;
  registerMetric(metric: never): void;
}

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

const APP_METRIC_TIMEOUT_MS = 5000;
const MAX_STORES = 100;

/** reqstats' part of one registry. Several sinks may feed it, and it shows their total. */
export class Exposition {
  private readonly claims = new NameClaims();
  private readonly stores = new Set<Store>();
  private readonly sources = new Map<string, Map<Family, Store>>();
  private readonly collectors = new WeakSet<object>();

  constructor(private readonly registry: PrometheusRegistry) {}

  static of(registry: PrometheusRegistry): Exposition {
    const all = shared('expositions', () => new WeakMap<PrometheusRegistry, Exposition>());
    const exposition = all.get(registry) ?? new Exposition(registry);
    all.set(registry, exposition);
    return exposition;
  }

  get isOpenMetrics(): boolean {
    return this.registry.contentType.includes('openmetrics');
  }

  /** Puts a store's new metric in the registry, or says what it clashes with. */
  claim(store: Store, family: Family): string | undefined {
    if (this.stores.size >= MAX_STORES && !this.stores.has(store)) {
      return `${MAX_STORES} sinks share this registry already`;
    }
    const clash = clashOf(family, this.appNames()) ?? this.claims.claim(family.definition);
    if (clash) return clash;
    this.stores.add(store);
    const name = pageName(family.definition);
    const sources = this.sources.get(name) ?? new Map<Family, Store>();
    this.sources.set(name, sources.set(family, store));
    if (!this.registry.getSingleMetric(name)) {
      const collector = this.collectorOf(family, sources);
      this.collectors.add(collector);
      this.registry.registerMetric(collector as never);
    }
    return undefined;
  }

  async content(reporter: Reporter): Promise<PageContent> {
    const [appMetrics, ...families] = await Promise.all([
      this.readAppMetrics(reporter),
      ...[...this.stores].map((store) => store.collect()),
    ]);
    // The app may have registered a clashing name since ours was claimed.
    const appNames = this.appNames();
    const isClear = (family: Family): boolean => {
      const clash = clashOf(family, appNames);
      const message = `${pageName(family.definition)} is left off the page: ${clash}. Rename one of them.`;
      if (clash) reporter.report(new MetricsError('NAME_CONFLICT', message));
      return !clash;
    };
    return {
      families: families.flat().filter(isClear),
      appMetrics,
      defaultLabels: this.defaultLabels(),
    };
  }

  /** Each on its own, since one that fails would make the registry reject the whole scrape. */
  async readAppMetrics(reporter: Reporter): Promise<AppMetric[]> {
    const defaults = this.defaultLabels();
    const read = async (collector: Collector): Promise<AppMetric[]> => {
      try {
        const { name, help, type, values } = await within(APP_METRIC_TIMEOUT_MS, collector.get());
        const samples = values.map(({ metricName = name, labels, value, exemplar }) => ({
          name: metricName,
          labels: { ...defaults, ...labels },
          value: formatNumber(value),
          exemplar: exemplar
            ? formatExemplar(exemplar.labelSet, exemplar.value, exemplar.timestamp)
            : '',
        }));
        return [{ name, help, type, samples }];
      } catch (cause) {
        reporter.report(
          failure('CALLBACK_FAILED', `The metric ${collector.name} was left out`, cause),
        );
        return [];
      }
    };
    return (await Promise.all(this.appCollectors().map(read))).flat();
  }

  /** `setDefaultLabels` has no getter. */
  defaultLabels(): RecordedLabels {
    return (this.registry as { _defaultLabels?: RecordedLabels })._defaultLabels ?? {};
  }

  private appCollectors(): Collector[] {
    return (this.registry.getMetricsAsArray() as Collector[]).filter(
      (each) => !this.collectors.has(each),
    );
  }

  private appNames(): Set<string> {
    return new Set(this.appCollectors().flatMap(({ name, type }) => derivedNames(name, type)));
  }

  private collectorOf({ definition }: Family, sources: Map<Family, Store>): Collector {
    const name = pageName(definition);
    const type = pageType(definition);
    const common = { help: definition.help, type, aggregator: 'sum' };
    return {
      ...common,
      name,
      get: async () => {
        await Promise.all([...sources.values()].map((store) => store.collect()));
        const values = valuesOf(name, mergeFamilies(...([...sources.keys()] as [Family])));
        return {
          ...common,
          name: this.isOpenMetrics && type === 'counter' ? withoutTotal(name) : name,
          values,
        };
      },
      reset(): void {
        for (const [family, store] of sources) store.reset(family);
      },
    };
  }
}

function clashOf({ definition }: Family, appNames: Set<string>): string | undefined {
  const taken = derivedNames(pageName(definition), pageType(definition)).find((name) =>
    appNames.has(name),
  );
  return taken && `another metric in the registry takes the name ${taken}`;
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
