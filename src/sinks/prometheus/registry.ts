import { HealthLedger } from '../../aggregation/store/health-ledger.js';
import { limitsOf, type StoreOptions } from '../../aggregation/store/options.js';
import type { Family } from '../../aggregation/store/series.js';
import { Store } from '../../aggregation/store/store.js';
import { upgraded } from '../../compat/sinks.js';
import { metricsError, type Reporter } from '../../metrics/model/errors.js';
import type { RecordedLabels } from '../../metrics/model/record.js';
import { shared } from '../../support/shared.js';
import { asText, readAppMetric } from './app-metrics.js';
import { type Collector, collectorOf, type Sources, standIn } from './collectors.js';
import type { AppMetric, PageContent } from './content.js';
import { derivedNames, NameClaims, pageName, pageType } from './names.js';

/** A registry of prom-client, or of its successor `@prometheus-io/client`. */
export interface PrometheusRegistry {
  readonly contentType: string;
  metrics(): Promise<string>;
  getMetricsAsArray(): unknown[];
  getSingleMetric(name: string): unknown;
  registerMetric(metric: never): void;
}

const MAX_STORES = 100;
/** Beyond this many, the totals of closed sinks are merged, so that they take no place. */
const MAX_CLOSED = 8;

/** reqstats' part of one registry. Several sinks may feed it, and it shows their total. */
export class Exposition {
  readonly ledger = new HealthLedger();
  private readonly claims = new NameClaims();
  private readonly stores = new Set<Store>();
  private readonly closed = new Set<Store>();
  private readonly sources = new Map<string, Sources>();
  private readonly collectors = new WeakSet<object>();
  /** All that reqstats put in the registry, by name, to put back after `clear()`. */
  private readonly registered = new Map<string, Collector>();
  /** Stand-ins, and then the collector that each stands for, by the metric's name. */
  private readonly expected = new Map<string, { standIn: Collector; real?: Collector }>();

  constructor(private readonly registry: PrometheusRegistry) {}

  static of(registry: PrometheusRegistry): Exposition {
    const all = shared('expositions', () => new WeakMap<PrometheusRegistry, object>());
    const create = (): Exposition => new Exposition(registry);
    const exposition = upgraded(all.get(registry) ?? create(), create);
    all.set(registry, exposition);
    return exposition;
  }

  get isOpenMetrics(): boolean {
    return this.registry.contentType.includes('openmetrics');
  }

  /** Puts a store's new metric in the registry, or says what it clashes with. */
  claim(store: Store, family: Family): string | undefined {
    const { definition } = family;
    if (this.stores.size >= MAX_STORES && !this.stores.has(store)) {
      return `${MAX_STORES} open sinks share this registry already`;
    }
    this.restore();
    const clash = clashOf(family, this.appNames()) ?? this.claims.claim(definition);
    if (clash) return clash;
    this.stores.add(store);
    const name = pageName(definition);
    const sources = this.sources.get(name) ?? new Map<Family, Store>();
    this.sources.set(name, sources.set(family, store));
    if (this.registry.getSingleMetric(name)) return undefined;
    const read = async (): Promise<Family[]> => {
      await Promise.all([...sources.values()].map((each) => this.update(each)));
      return [...sources].flatMap(([each, owner]) => (this.isShown(each, owner) ? [each] : []));
    };
    const collector = collectorOf(definition, sources, read, () => this.isOpenMetrics);
    this.register(collector, true);
    const expected = this.expected.get(definition.name);
    if (expected && !expected.real) {
      expected.real = collector;
      this.registered.delete(expected.standIn.name);
      (this.registry as { removeSingleMetric?(name: string): void }).removeSingleMetric?.(
        expected.standIn.name,
      );
    }
    return undefined;
  }

  /** Has a registry that is merged now show this metric later. */
  expect(name: string): void {
    const isKnown = [...this.sources.values()].some(
      (sources) => sources.keys().next().value?.definition.name === name,
    );
    if (isKnown || this.expected.has(name)) return;
    const collector = standIn(name, () => this.expected.get(name)?.real);
    if (this.registry.getSingleMetric(collector.name)) return;
    this.expected.set(name, { standIn: collector });
    this.register(collector, true);
  }

  /** One that is not `isOwn` is read like a metric of the app's. */
  register(collector: Collector, isOwn: boolean): void {
    if (isOwn) this.collectors.add(collector);
    this.registered.set(collector.name, collector);
    this.registry.registerMetric(collector as never);
  }

  /** Registers everything again if the registry has been cleared. */
  restore(): void {
    const canary = this.registered.get('reqstats_folded_measurements_total');
    if (!canary || this.registry.getSingleMetric('reqstats_folded_measurements_total')) return;
    for (const [name, collector] of this.registered) {
      if (!this.registry.getSingleMetric(name)) this.registry.registerMetric(collector as never);
    }
  }

  /** A closed sink's totals stay, so that no counter falls. */
  close(store: Store): void {
    if (this.closed.size >= MAX_CLOSED) this.mergeClosed(store.options);
    this.closed.add(store);
  }

  async content(reporter: Reporter): Promise<PageContent> {
    this.restore();
    const [appMetrics, families] = await Promise.all([
      this.readAppMetrics(reporter),
      Promise.all(
        [...this.stores].map(async (store) =>
          (await this.update(store)).filter((each) => this.isShown(each, store)),
        ),
      ),
    ]);
    // The app may have registered a clashing name since ours was claimed.
    const appNames = this.appNames();
    const isClear = (family: Family): boolean => {
      const clash = clashOf(family, appNames);
      const message = `${pageName(family.definition)} is left off the page: ${clash}. Rename one of them.`;
      if (clash) reporter.report(metricsError('NAME_CONFLICT', message));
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
    return (
      await Promise.all(this.appCollectors().map((each) => readAppMetric(each, defaults, reporter)))
    ).flat();
  }

  /** `setDefaultLabels` has no getter. */
  defaultLabels(): RecordedLabels {
    return asText((this.registry as { _defaultLabels?: object })._defaultLabels);
  }

  private update(store: Store): Promise<readonly Family[]> {
    return store.collect(!this.hasGivenWay(store));
  }

  private isShown({ definition }: Family, store: Store): boolean {
    return !(definition.isRead && this.hasGivenWay(store));
  }

  /** The gauges that a closed sink reads give way to those of any open one. */
  private hasGivenWay(store: Store): boolean {
    return this.closed.has(store) && this.stores.size > this.closed.size;
  }

  /** Into a new store, so that a scrape that is under way sees either all of the old or all of it. */
  private mergeClosed(options: StoreOptions): void {
    const families = [...this.closed].flatMap((store) => store.refresh());
    for (const store of this.closed) this.stores.delete(store);
    for (const family of families) this.sources.get(pageName(family.definition))?.delete(family);
    const merged: Store = new Store(limitsOf(options), {
      claim: (family) => this.claim(merged, family),
    });
    for (const { definition, series } of families)
      if (!definition.isRead) merged.absorb(definition, series.values());
    this.closed.clear();
    this.closed.add(merged);
  }

  private appCollectors(): Collector[] {
    return (this.registry.getMetricsAsArray() as Collector[]).filter(
      (each) => !this.collectors.has(each),
    );
  }

  private appNames(): Set<string> {
    return new Set(this.appCollectors().flatMap(({ name, type }) => derivedNames(name, type)));
  }
}

function clashOf({ definition }: Family, appNames: Set<string>): string | undefined {
  const taken = derivedNames(pageName(definition), pageType(definition)).find((name) =>
    appNames.has(name),
  );
  return taken && `another metric in the registry takes the name ${taken}`;
}
