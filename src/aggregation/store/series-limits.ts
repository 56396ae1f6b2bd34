import { metricsError, type Reporter } from '../../metrics/model/errors.js';
import {
  isLasting,
  keyBytes,
  labelsKey,
  METHOD,
  ROUTE,
  STATUS,
} from '../../metrics/model/labels.js';
import { HTTP_CLIENT_DURATION } from '../../metrics/model/names.js';
import type { RecordedLabels } from '../../metrics/model/record.js';
import { quote } from '../../support/text.js';
import { MAX_BUCKETS } from '../exponential.js';
import { isOwn, type Naming } from './naming.js';
import type { StoreOptions } from './options.js';
import { type Definition, type Family, newSeries, type Series } from './series.js';

const KEPT_WHEN_FOLDED = [ROUTE, METHOD, STATUS, 'outcome'];
const OVERFLOW: RecordedLabels = { overflow: 'true' };
const DEFAULT_TOTAL = 20_000;
/** The room for each of `maxTotalSeries`, on average. A series takes `SERIES_BYTES` and its labels. */
const PLAIN_BYTES = 1100;
const FOLDED_BYTES = 300;
const SERIES_BYTES = 400;
/** For each sign of an exponential histogram, when it is full. A timer has one. */
const SIGN_BYTES = 200 + 8 * MAX_BUCKETS;

/** A family as the store keeps it. */
export class Metric implements Family {
  series = new Map<string, Series>();
  /** Finds a series by its labels' identity, which spares building a key. */
  readonly byIdentity = new Map<RecordedLabels, Series>();
  readonly userKeys = new Set<string>();
  plainSeries = 0;
  foldedSeries = 0;
  hasReportedLimit = false;
  isProcessWide = false;

  constructor(readonly definition: Definition) {}
}

/** Decides which series a label set joins: its own, a folded one, or none. */
export class SeriesLimits {
  private readonly maxSeries: number;
  private readonly maxTotal: number;
  /** `maxTotalSeries`, where it is raised. A lower one leaves the room for labels as it is. */
  private readonly room: number;
  private readonly plain = { series: 0, bytes: 0 };
  private readonly folded = { series: 0, bytes: 0 };
  /** These count and locate the shortcuts whose labels are not their series' own. */
  private aliases = 0;
  private readonly aliased = new Set<Metric>();
  private exemplars = 0;
  private readonly builtInKeys: ReadonlySet<string>;
  private hasReportedTotal = false;

  constructor(
    options: StoreOptions,
    private readonly naming: Naming,
    private readonly maxUserKeys: number,
    private readonly reporter: Reporter,
  ) {
    this.maxSeries = options.maxSeries ?? 2000;
    this.maxTotal = options.maxTotalSeries ?? DEFAULT_TOTAL;
    this.builtInKeys = new Set(
      [...KEPT_WHEN_FOLDED, 'error_type', 'overflow'].map((key) => naming.key(key)),
    );
    this.room = Math.max(this.maxTotal, DEFAULT_TOTAL);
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

  /** Keeps a shortcut to the series, if these labels will come again. Gauges get none. */
  remember(metric: Metric, labels: RecordedLabels, series: Series): void {
    if (metric.definition.type === 'gauge' || !isLasting(labels)) return;
    if (series.labels !== labels) {
      if (this.aliases >= this.maxTotal) return;
      this.aliases++;
      this.aliased.add(metric);
    }
    metric.byIdentity.set(labels, series);
  }

  /** Whether this bucket has an exemplar already, or may get one. */
  admitExemplar(series: Series, bucket: number): boolean {
    if (series.exemplars?.[bucket]) return true;
    if (this.exemplars >= this.room) return false;
    this.exemplars++;
    return true;
  }

  /** Forgets the series that `isGone` picks. A scrape in progress keeps the map that it has. */
  remove(metric: Metric, isGone: (series: Series) => boolean): void {
    let kept: Map<string, Series> | undefined;
    for (const [key, series] of metric.series) {
      if (!isGone(series)) continue;
      kept ??= new Map(metric.series);
      kept.delete(key);
      this.tally(metric, key, series, -1);
      this.exemplars = Math.max(
        this.exemplars - (series.exemplars?.filter(Boolean).length ?? 0),
        0,
      );
    }
    if (!kept) return;
    metric.series = kept;
    metric.byIdentity.clear();
    if (metric.definition.isRead) return;
    // Labels that were folded for lack of room may fit now, in any metric.
    for (const each of this.aliased) each.byIdentity.clear();
    this.aliased.clear();
    this.aliases = 0;
  }

  private admit(metric: Metric, labels: RecordedLabels): boolean {
    const { name, type, isReserved } = metric.definition;
    const newKeys = Object.keys(labels).filter(
      (key) => !this.builtInKeys.has(key) && !metric.userKeys.has(key),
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
        metric,
      );
    }
    const maxBytes = this.room * PLAIN_BYTES;
    const isFull = this.plain.series >= this.maxTotal || this.plain.bytes >= maxBytes;
    if (isFull && !(type === 'gauge' && isReserved)) {
      if (this.hasReportedTotal) return false;
      this.hasReportedTotal = true;
      const limit = this.plain.bytes >= maxBytes ? `the ${maxBytes / 1e6} MB of ` : '';
      return this.refuse(
        `The sink has reached ${limit}maxTotalSeries (${this.maxTotal}) at ${quote(name)}, so new series ` +
          'are folded into overflow="true", and new gauges are dropped.',
        metric,
      );
    }
    if (this.maxUserKeys < Infinity) for (const key of newKeys) metric.userKeys.add(key);
    return true;
  }

  private refuse(problem: string, { definition }: Metric): false {
    const remedy =
      definition.recordedName === HTTP_CLIENT_DURATION
        ? 'If the app calls many hosts, give them one server_address with timeCalls.labels.'
        : 'Pass ids to annotate() and not as labels, or use dropLabels.';
    this.reporter.report(metricsError('LIMIT_EXCEEDED', `${problem} ${remedy}`));
    return false;
  }

  private fold(metric: Metric, labels: RecordedLabels): Series {
    const folded = foldedForm(labels, KEPT_WHEN_FOLDED, this.naming);
    const known = metric.series.get(labelsKey(folded));
    if (known) return known;
    const hasRoom =
      metric.foldedSeries < this.maxSeries &&
      this.folded.series < this.maxTotal &&
      this.folded.bytes < this.room * FOLDED_BYTES;
    const chosen = hasRoom ? folded : foldedForm(labels, [], this.naming);
    const key = labelsKey(chosen);
    return metric.series.get(key) ?? this.create(metric, key, chosen);
  }

  private create(metric: Metric, key: string, labels: RecordedLabels): Series {
    const series = newSeries(metric.definition, labels);
    metric.series.set(key, series);
    this.tally(metric, key, series, 1);
    return series;
  }

  private tally(metric: Metric, key: string, { isFolded }: Series, change: number): void {
    if (isOwn(metric.definition.name)) return;
    const total = isFolded ? this.folded : this.plain;
    metric[isFolded ? 'foldedSeries' : 'plainSeries'] += change;
    total.series += change;
    const { isExponential, type } = metric.definition;
    const signs = isExponential ? (type === 'timer' ? 1 : 2) : 0;
    total.bytes += change * (SERIES_BYTES + signs * SIGN_BYTES + keyBytes(key));
  }
}

/** Keeps these keys, and whatever tells of a failure, of which there are few kinds. */
function foldedForm(
  labels: RecordedLabels,
  keys: readonly string[],
  naming: Naming,
): RecordedLabels {
  const kept = Object.entries(labels).filter(
    ([key, value]) =>
      keys.some((each) => key === naming.key(each)) ||
      (key === naming.key(STATUS) && /^[45]\d\d$/.test(value)) ||
      (key === naming.key('outcome') && value === 'error') ||
      (key === naming.key('error_type') && value === 'server_closed'),
  );
  return { ...Object.fromEntries(kept), ...OVERFLOW };
}
