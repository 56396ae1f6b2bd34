import { performance } from 'node:perf_hooks';
import { MetricsError, type Reporter } from '../../metrics/model/errors.js';
import { readLevels } from '../../metrics/model/levels.js';
import { invalidConfig } from '../../metrics/model/options.js';
import type { Measurement, RecordedLabels, RequestRecord } from '../../metrics/model/record.js';
import { allVitals, detachedHost, type SinkHost } from '../../metrics/model/sink.js';
import { quote } from '../../support/text.js';
import { configuredLabels, DROPPED, FOLDED, isBuiltIn, Naming } from './naming.js';
import { checkByName, type StoreOptions } from './options.js';
import { readGauge, VitalGauges } from './read-gauges.js';
import {
  addSample,
  bucketOf,
  type Definition,
  type Family,
  type MetricType,
  mergeSeries,
  type Series,
  setLevel,
} from './series.js';
import { Metric, SeriesLimits } from './series-limits.js';

/** What a back end demands of the store. */
export interface Dialect {
  /** Reserves a new metric's names in the back end, or says what it clashes with. */
  claim?(family: Family): string | undefined;
  /** A sample on a bound belongs to the bucket above it. */
  boundGoesUp?: boolean;
  /** How many of the user's label keys one metric may have, over all of its series. */
  maxUserKeys?: number;
}

/** `null` marks a name that lost a conflict. */
type Table = Map<string, Metric | null>;

const NO_LABELS: RecordedLabels = {};

/** Totals since start, by metric and label set, within stated bounds. */
export class Store implements Reporter {
  host: SinkHost = detachedHost;
  private readonly tables: Record<MetricType, Table> = {
    counter: new Map(),
    gauge: new Map(),
    timer: new Map(),
    observation: new Map(),
  };
  private readonly readGauges: Table = new Map();
  private readonly metrics: Metric[] = [];
  private readonly naming: Naming;
  private readonly limits: SeriesLimits;
  private readonly boundGoesUp: boolean;
  private readonly vitalGauges: VitalGauges;
  private lastLevels = '';
  private names = 0;
  private hasReportedNames = false;
  private collecting: Promise<readonly Family[]> | undefined;

  constructor(
    private readonly options: StoreOptions,
    private readonly dialect: Dialect = {},
  ) {
    checkByName(options);
    this.naming = new Naming(options);
    this.limits = new SeriesLimits(options, dialect.maxUserKeys ?? Infinity, this);
    this.vitalGauges = new VitalGauges(options.gauges, this);
    this.boundGoesUp = dialect.boundGoesUp ?? false;
  }

  /** Whether `adjustGauge` has moved a level since the last `refresh`. No record tells of that. */
  get hasNewLevels(): boolean {
    return String(levelValues()) !== this.lastLevels;
  }

  /** Makes what exists from the start. A mistake in `describe` throws. */
  declare(): this {
    const strict: Reporter = {
      report(error: MetricsError): never {
        throw invalidConfig(`describe: ${error.message}`);
      },
    };
    for (const [name, { type, initial = [] }] of Object.entries(this.options.describe ?? {})) {
      for (const labels of initial)
        this.place(type as MetricType, name, configuredLabels(labels, strict));
    }
    for (const name of Object.keys(this.options.gauges ?? {})) this.metricOf('gauge', name, true);
    this.countLoss(FOLDED, 0);
    this.countLoss(DROPPED, 0);
    return this;
  }

  report(error: MetricsError): void {
    this.host.report(error);
  }

  add(records: readonly RequestRecord[]): void {
    for (const record of records) {
      const { counters, gauges, observations, timers, trace } = record;
      for (const { name, value, labels } of counters) {
        const series = this.place('counter', name, labels);
        if (this.isKept(series, 1)) series.value += value;
      }
      for (const { name, value, labels, writtenAt } of gauges) {
        const series = this.place('gauge', name, labels);
        if (this.isKept(series, 1)) setLevel(series, value, writtenAt);
      }
      for (const { name, value, labels } of observations) {
        this.addSample('observation', name, labels, value);
      }
      const sampled = trace?.sampled ? record : undefined;
      for (const { name, durationMs, labels } of timers) {
        this.addSample('timer', name, labels, durationMs / 1000, sampled);
      }
    }
  }

  /** Adds another store's increase. Its definition is taken as it is, prefix and all. */
  absorb(definition: Definition, increases: readonly Series[]): void {
    const metric = this.metricOf(definition.type, definition.name, false, definition);
    for (const from of increases) {
      const into = metric ? this.limits.place(metric, from.labels) : undefined;
      // What its own store folded has been counted there.
      const isKept = (into && from.isFolded) || this.isKept(into, Math.max(from.count, 1));
      if (metric && into && isKept) mergeSeries(metric.definition, into, from, definition.bounds);
    }
  }

  /** Every metric, up to date but for the `gauges` functions. */
  refresh(): readonly Family[] {
    this.host.drain();
    const { counters, gauges } = allVitals(this.host);
    for (const { name, value, labels } of counters) {
      const series = this.place('counter', name, labels);
      if (series) series.value = value;
    }
    for (const [name, readings] of this.vitalGauges.byName(gauges))
      this.setReadings(name, readings);
    this.lastLevels = String(levelValues());
    const oldest =
      performance.timeOrigin + performance.now() - (this.options.gaugeTtlMs ?? Infinity);
    for (const metric of oldest > 0 ? this.tables.gauge.values() : []) {
      if (metric) this.limits.remove(metric, ({ writtenAt }) => writtenAt < oldest);
    }
    return this.metrics;
  }

  /** Every metric, up to date. Callers in one turn share a reading of the `gauges` functions. */
  collect(): Promise<readonly Family[]> {
    this.collecting ??= Promise.all(
      Object.entries(this.options.gauges ?? {}).map(async ([name, read]) => {
        this.setReadings(name, await readGauge(name, read, this));
      }),
    ).then(() => {
      this.collecting = undefined;
      return this.refresh();
    });
    return this.collecting;
  }

  reset(family: Family): void {
    this.limits.remove(family as Metric, () => true);
  }

  private addSample(
    type: MetricType,
    name: string,
    labels: RecordedLabels,
    value: number,
    sampled?: RequestRecord,
  ): void {
    const metric = this.metricOf(type, name, false);
    const series = this.seriesOf(metric, name, labels);
    if (!this.isKept(series, 1) || !metric) return;
    const bucket = bucketOf(metric.definition.bounds, value, this.boundGoesUp);
    addSample(series, bucket, value);
    if (!sampled?.trace) return;
    series.exemplars ??= [];
    series.exemplars[bucket] = {
      traceId: sampled.trace.traceId,
      value,
      atMs: sampled.startedAt + sampled.durationMs,
    };
  }

  private setReadings(name: string, readings: readonly Measurement[]): void {
    const metric = this.metricOf('gauge', name, true);
    if (!metric) return;
    this.limits.remove(metric, () => true);
    for (const { value, labels } of readings) {
      const series = this.limits.place(metric, this.naming.labels(name, labels));
      if (this.isKept(series, 1)) series.value += value;
    }
  }

  private isKept(series: Series | undefined, measurements: number): series is Series {
    if (!series) this.countLoss(DROPPED, measurements);
    else if (series.isFolded) this.countLoss(FOLDED, measurements);
    return series !== undefined;
  }

  private countLoss(name: string, measurements: number): void {
    const series = this.place('counter', name, NO_LABELS);
    if (series) series.value += measurements;
  }

  private place(type: MetricType, name: string, labels: RecordedLabels): Series | undefined {
    return this.seriesOf(this.metricOf(type, name, false), name, labels);
  }

  private seriesOf(
    metric: Metric | null,
    name: string,
    labels: RecordedLabels,
  ): Series | undefined {
    const known = metric?.byIdentity.get(labels);
    if (known || !metric) return known;
    const series = this.limits.place(metric, this.naming.labels(name, labels));
    if (series && this.limits.mayRemember(metric.definition.type, labels, series)) {
      metric.byIdentity.set(labels, series);
    }
    return series;
  }

  private metricOf(
    type: MetricType,
    name: string,
    isRead: boolean,
    given?: Definition,
  ): Metric | null {
    const table = isRead ? this.readGauges : this.tables[type];
    const known = table.get(name);
    if (known !== undefined) return known;
    if (!isBuiltIn(name) && !this.admitName(name)) return null;
    const metric = new Metric(given ?? this.naming.define(name, type, isRead));
    const clash = this.dialect.claim?.(metric);
    table.set(name, clash ? null : metric);
    if (!clash) {
      this.metrics.push(metric);
      return metric;
    }
    const message = `The ${type} ${quote(name)} is dropped: ${clash}. Rename one of them.`;
    this.report(new MetricsError('NAME_CONFLICT', message));
    return null;
  }

  private admitName(name: string): boolean {
    const { maxMetrics = 1000 } = this.options;
    if (this.names < maxMetrics) {
      this.names++;
      return true;
    }
    if (this.hasReportedNames) return false;
    this.hasReportedNames = true;
    const message =
      `The sink has reached maxMetrics (${maxMetrics}), so ${quote(name)} and all further names ` +
      'are dropped. Keep ids out of names, and pass them to annotate().';
    this.report(new MetricsError('LIMIT_EXCEEDED', message));
    return false;
  }
}

function levelValues(): number[] {
  return readLevels().map(({ value }) => value);
}
