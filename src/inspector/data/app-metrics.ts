import { keyBytes, labelsKey, ROUTE } from '../../metrics/model/labels.js';
import type { Measurement, RecordedLabels, RequestRecord } from '../../metrics/model/record.js';
import type { AppMetric, MetricFigures } from '../json.js';
import { SLOT_MS } from '../terms.js';
import { Slots } from './slots.js';

const MAX_METRICS = 200;
/** These two bounds are for the rows of all metrics together. A metric's total is exact beyond them. */
const MAX_ROWS = 5000;
const MAX_TEXT_BYTES = 2_000_000;
/** One metric with an id in a label must leave room for the others. */
const MAX_ROWS_OF_ONE = 200;
/** Five minutes. */
const PLOT_SLOTS = 60;
const BUILT_IN = /^(?:http\.server|db\.client)\./;

type Type = AppMetric['type'];

class Figures {
  count = 0;
  private sum = 0;
  private min = Infinity;
  private max = -Infinity;
  latest = 0;
  private writtenAt = -Infinity;

  add(value: number, writtenAt: number): void {
    this.count++;
    this.sum += value;
    this.min = Math.min(this.min, value);
    this.max = Math.max(this.max, value);
    if (writtenAt < this.writtenAt) return;
    this.latest = value;
    this.writtenAt = writtenAt;
  }

  read(type: Type): MetricFigures {
    const { count, sum, min, max, latest } = this;
    return { value: type === 'gauge' ? latest : sum, count, min, max };
  }
}

class Metric {
  readonly whole = new Figures();
  readonly series = new Map<string, Figures & { labels?: RecordedLabels }>();
  readonly routes = new Map<string, Figures>();
  isCut = false;

  constructor(
    readonly name: string,
    readonly type: Type,
    /** Each slot has a count, and a sum or the latest value. */
    readonly slots = new Slots(PLOT_SLOTS, 2),
  ) {}

  read(now: number): AppMetric {
    const { name, type, isCut } = this;
    const figures = this.whole.read(type);
    const last = Math.floor(now / SLOT_MS);
    const plot = Array.from({ length: PLOT_SLOTS }, (_, i) => {
      const [count, value = 0] = this.slots.read(last - PLOT_SLOTS + 1 + i) ?? [];
      if (type === 'counter') return (value * 1000) / SLOT_MS;
      return count ? value / (type === 'observation' ? count : 1) : null;
    });
    return {
      name,
      type,
      ...figures,
      plot,
      series: Array.from(this.series.values(), (each) => ({
        labels: each.labels ?? {},
        ...each.read(type),
      })),
      routes: Array.from(this.routes, ([title, each]) => ({ title, ...each.read(type) })),
      isCut,
    };
  }
}

/** This keeps the app's own counters, gauges, observations and levels. */
export class AppMetrics {
  /** Some metric is not shown at all. */
  isFull = false;
  private readonly byType = {
    counter: new Map<string, Metric>(),
    gauge: new Map<string, Metric>(),
    observation: new Map<string, Metric>(),
    level: new Map<string, Metric>(),
  };
  private readonly room = { metrics: MAX_METRICS, rows: MAX_ROWS, bytes: MAX_TEXT_BYTES };
  /** These are labels without the route, and their key. */
  private readonly known = new WeakMap<RecordedLabels, { key: string; labels: RecordedLabels }>();

  add({ counters, gauges, observations }: RequestRecord, title: string, now: number): void {
    for (const each of counters) this.take('counter', each, title, now, 0);
    for (const each of gauges) this.take('gauge', each, title, now, each.writtenAt);
    for (const each of observations) this.take('observation', each, title, now, 0);
  }

  /** Replaces all levels with these. Those of several processes add up. */
  setLevels(levels: readonly Measurement[], now: number): void {
    for (const [name, { slots, series }] of this.byType.level) {
      for (const key of series.keys()) this.pay(key, -1);
      this.byType.level.set(name, new Metric(name, 'level', slots));
      slots.set(now, 1, 0);
    }
    for (const level of levels) this.take('level', level, undefined, now, 0);
  }

  all(): Pick<Metric, 'name' | 'type' | 'read'>[] {
    return Object.values(this.byType).flatMap((byName) =>
      [...byName.values()].filter(({ whole }) => whole.count > 0),
    );
  }

  private take(
    type: Type,
    { name, value, labels }: Measurement,
    title: string | undefined,
    now: number,
    writtenAt: number,
  ): void {
    const metric = this.byType[type].get(name) ?? this.newMetric(type, name);
    if (!metric) return;
    metric.whole.add(value, writtenAt);
    metric.slots.add(now, 0, 1);
    if (type === 'gauge') metric.slots.set(now, 1, metric.whole.latest);
    else metric.slots.add(now, 1, value);
    const own = this.withoutRoute(labels);
    const series = this.rowOf(metric, metric.series, own.key);
    if (series) series.labels ??= own.labels;
    series?.add(value, writtenAt);
    if (title) this.rowOf(metric, metric.routes, title)?.add(value, writtenAt);
  }

  private newMetric(type: Type, name: string): Metric | undefined {
    if (BUILT_IN.test(name)) return undefined;
    this.isFull ||= this.room.metrics-- <= 0;
    return this.isFull ? undefined : this.byType[type].set(name, new Metric(name, type)).get(name);
  }

  private rowOf<Row extends Figures>(
    metric: Metric,
    rows: Map<string, Row>,
    key: string,
  ): Row | undefined {
    const known = rows.get(key);
    if (known) return known;
    if (rows.size < MAX_ROWS_OF_ONE && this.room.rows > 0 && this.room.bytes >= keyBytes(key)) {
      this.pay(key, 1);
      return rows.set(key, new Figures() as Row).get(key);
    }
    metric.isCut = true;
    return undefined;
  }

  private pay(key: string, rows: 1 | -1): void {
    this.room.rows -= rows;
    this.room.bytes -= rows * keyBytes(key);
  }

  private withoutRoute(given: RecordedLabels): { key: string; labels: RecordedLabels } {
    const known = this.known.get(given);
    if (known) return known;
    const { [ROUTE]: _, ...labels } = given;
    const own = { key: labelsKey(labels), labels };
    this.known.set(given, own);
    return own;
  }
}
