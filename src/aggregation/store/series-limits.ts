import { MetricsError, type Reporter } from '../../metrics/model/errors.js';
import { labelsKey, METHOD, ROUTE, STATUS } from '../../metrics/model/labels.js';
import type { RecordedLabels } from '../../metrics/model/record.js';
import { quote } from '../../support/text.js';
import { isOwn } from './naming.js';
import type { StoreOptions } from './options.js';
import { type Definition, type Family, type MetricType, newSeries, type Series } from './series.js';

const KEPT_WHEN_FOLDED = [ROUTE, METHOD, STATUS, 'outcome'];
const BUILT_IN_KEYS = new Set([...KEPT_WHEN_FOLDED, 'error_type', 'overflow']);
const LAST_SERIES: RecordedLabels = Object.freeze({ overflow: 'true' });

/** A family as the store keeps it. */
export class Metric implements Family {
  series = new Map<string, Series>();
  /** Finds a series by its labels' identity, which spares building a key. */
  readonly byIdentity = new Map<RecordedLabels, Series>();
  readonly userKeys = new Set<string>();
  plainSeries = 0;
  foldedSeries = 0;
  hasReportedLimit = false;

  constructor(readonly definition: Definition) {}
}

/** Decides which series a label set joins: its own, a folded one, or none. */
export class SeriesLimits {
  private readonly maxSeries: number;
  private readonly maxTotal: number;
  private plainSeries = 0;
  private foldedSeries = 0;
  private aliases = 0;
  private hasReportedTotal = false;

  constructor(
    options: StoreOptions,
    private readonly maxUserKeys: number,
    private readonly reporter: Reporter,
  ) {
    this.maxSeries = options.maxSeries ?? 2000;
    this.maxTotal = options.maxTotalSeries ?? 20_000;
  }

  /** `undefined` for a gauge beyond the limits, since levels cannot be added up. */
  place(metric: Metric, labels: RecordedLabels): Series | undefined {
    const key = labelsKey(labels);
    const known = metric.series.get(key);
    if (known) return known;
    if (isOwn(metric.definition.name)) return this.create(metric, key, labels);
    if (labels.overflow === undefined && this.admit(metric, labels))
      return this.create(metric, key, labels);
    return metric.definition.type === 'gauge' ? undefined : this.fold(metric, labels);
  }

  /** Whether a shortcut to the series may be kept. Gauges can expire, so theirs are not. */
  mayRemember(type: MetricType, labels: RecordedLabels, series: Series): boolean {
    return type !== 'gauge' && (series.labels === labels || this.aliases++ < this.maxTotal);
  }

  /** Forgets the series that `isGone` picks. A scrape in progress keeps the map that it has. */
  remove(metric: Metric, isGone: (series: Series) => boolean): void {
    const kept = new Map<string, Series>();
    for (const [key, series] of metric.series) {
      if (isGone(series)) this.tally(metric, series, -1);
      else kept.set(key, series);
    }
    metric.series = kept;
    metric.byIdentity.clear();
  }

  private admit(metric: Metric, labels: RecordedLabels): boolean {
    const { name, type } = metric.definition;
    const newKeys = Object.keys(labels).filter(
      (key) => !BUILT_IN_KEYS.has(key) && !metric.userKeys.has(key),
    );
    const hasTooManyKeys = metric.userKeys.size + newKeys.length > this.maxUserKeys;
    if (metric.plainSeries >= this.maxSeries || hasTooManyKeys) {
      if (metric.hasReportedLimit) return false;
      metric.hasReportedLimit = true;
      const limit = hasTooManyKeys
        ? `${this.maxUserKeys} label keys`
        : `maxSeries (${this.maxSeries})`;
      const fate = type === 'gauge' ? 'dropped' : 'folded into overflow="true"';
      return this.refuse(
        `The ${type} ${quote(name)} has reached ${limit}, so new series are ${fate}.`,
      );
    }
    if (this.plainSeries >= this.maxTotal) {
      if (this.hasReportedTotal) return false;
      this.hasReportedTotal = true;
      return this.refuse(
        `The sink has reached maxTotalSeries (${this.maxTotal}) at ${quote(name)}, so new series ` +
          'are folded into overflow="true", and new gauges are dropped.',
      );
    }
    if (this.maxUserKeys < Infinity) for (const key of newKeys) metric.userKeys.add(key);
    return true;
  }

  private refuse(problem: string): false {
    const remedy = 'Pass ids to annotate() and not as labels, or use dropLabels.';
    this.reporter.report(new MetricsError('LIMIT_EXCEEDED', `${problem} ${remedy}`));
    return false;
  }

  private fold(metric: Metric, labels: RecordedLabels): Series {
    const kept = Object.entries(labels).filter(([key]) => KEPT_WHEN_FOLDED.includes(key));
    const folded = { ...Object.fromEntries(kept), ...LAST_SERIES };
    const known = metric.series.get(labelsKey(folded));
    if (known) return known;
    const hasRoom = metric.foldedSeries < this.maxSeries && this.foldedSeries < this.maxTotal;
    const chosen = hasRoom ? folded : LAST_SERIES;
    const key = labelsKey(chosen);
    return metric.series.get(key) ?? this.create(metric, key, chosen);
  }

  private create(metric: Metric, key: string, labels: RecordedLabels): Series {
    const series = newSeries(metric.definition, labels);
    metric.series.set(key, series);
    this.tally(metric, series, 1);
    return series;
  }

  private tally(metric: Metric, series: Series, change: number): void {
    if (isOwn(metric.definition.name)) return;
    const kind = series.isFolded ? 'foldedSeries' : 'plainSeries';
    metric[kind] += change;
    this[kind] += change;
  }
}
