import type { Attributes, Meter, UpDownCounter } from '@opentelemetry/api';
import { isBuiltIn, Naming } from '../../aggregation/store/naming.js';
import type { GaugeReading, StoreOptions } from '../../aggregation/store/options.js';
import { readGauge, sumReadings, VitalGauges } from '../../aggregation/store/read-gauges.js';
import type { MetricType } from '../../aggregation/store/series.js';
import { metricsError } from '../../metrics/model/errors.js';
import { labelsKey } from '../../metrics/model/labels.js';
import {
  ACTIVE_REQUESTS,
  HTTP_CLIENT_DURATION,
  REQUEST_DURATION,
} from '../../metrics/model/names.js';
import type { Measurement, RecordedLabels, RequestRecord } from '../../metrics/model/record.js';
import { allVitals, type SinkHost } from '../../metrics/model/sink.js';
import { node } from '../../support/node.js';
import { shared } from '../../support/shared.js';
import { quote } from '../../support/text.js';
import { attributeMaker } from '../support/attributes.js';
import { LatestGauges } from '../support/latest-gauges.js';

type Recorder = (value: number, attributes: Attributes) => void;

/** By name, each level's counter, and by labels what that has been told. */
type Levels = Map<string, { counter: UpDownCounter; told: Map<string, number> }>;

/** Kept by meter, so that two sinks on it do not each add a level. */
const levelsByMeter = shared('otelLevels', () => new WeakMap<Meter, Levels>());

/** The instruments on one meter. */
export class Instruments {
  private readonly recorders = new Map<string, Recorder>();
  private readonly latest: LatestGauges;
  private readonly naming: Naming;
  private readonly toAttributes: ReturnType<typeof attributeMaker>;
  private readonly maxMetrics: number;
  private readonly vitalGauges: VitalGauges;
  private readonly levels: Levels;
  /** OpenTelemetry ignores letter case, and has one instrument a name. */
  private readonly owners = new Map<string, string>();
  private isClosed = false;

  constructor(
    private readonly meter: Meter,
    options: StoreOptions,
    private readonly host: SinkHost,
  ) {
    this.naming = new Naming(options, host);
    this.toAttributes = attributeMaker(options);
    this.levels = levelsByMeter.get(meter) ?? new Map();
    levelsByMeter.set(meter, this.levels);
    this.maxMetrics = options.maxMetrics ?? 1000;
    this.latest = new LatestGauges(this.naming);
    this.vitalGauges = new VitalGauges(options.gauges, host);
    for (const name of new Set(allVitals(host).counters.map((counter) => counter.name)))
      this.observe(name, 'counter');
    this.observe(ACTIVE_REQUESTS, 'gauge');
    for (const [name, read] of Object.entries(options.gauges ?? {}))
      this.observeFunction(name, read);
  }

  /** The SDK goes on collecting, and another sink may take this one's place. */
  close(): void {
    this.isClosed = true;
  }

  record({ counters, gauges, observations, timers }: RequestRecord): void {
    for (const counter of counters) this.add('counter', counter);
    for (const gauge of gauges) {
      if (this.latest.isLatest(gauge)) this.add('gauge', gauge);
    }
    for (const observation of observations) this.add('observation', observation);
    for (const { name, durationMs, labels } of timers)
      this.add('timer', { name, value: durationMs / 1000, labels });
  }

  private add(type: MetricType, { name, value, labels }: Measurement): void {
    if (!this.naming.keeps(name)) return;
    if (type === 'observation' && value < 0) {
      const message = `OpenTelemetry takes no negative sample, so a sample of ${quote(name)} was left out. Use a gauge.`;
      this.host.report(metricsError('ILLEGAL_VALUE', message));
      return;
    }
    const key = `${type} ${name}`;
    let recorder = this.recorders.get(key);
    if (!recorder && (this.recorders.size < this.maxMetrics || isBuiltIn(name))) {
      recorder = this.create(type, name);
      this.recorders.set(key, recorder);
    }
    if (recorder) return recorder(value, this.attributes(name, labels));
    const message = `The otel sink has reached maxMetrics (${this.maxMetrics}), so new names are dropped. Keep ids out of names.`;
    this.host.report(metricsError('LIMIT_EXCEEDED', message));
  }

  private create(type: MetricType, given: string): Recorder {
    const { name, help: description, unit, bounds } = this.naming.define(given, type);
    this.checkName(name, `${type} ${quote(given)}`);
    if (type === 'counter') {
      const counter = this.meter.createCounter(name, { description, unit });
      return (value, attributes) => counter.add(value, attributes);
    }
    const advice = { explicitBucketBoundaries: [...bounds] };
    const instrument =
      type === 'gauge'
        ? this.meter.createGauge(name, { description, unit })
        : this.meter.createHistogram(name, { description, unit, advice });
    return (value, attributes) => instrument.record(value, attributes);
  }

  /** Both are still recorded, so that nothing is lost while the app is mended. */
  private checkName(name: string, claimant: string): void {
    const owner = this.owners.get(name.toLowerCase());
    this.owners.set(name.toLowerCase(), owner ?? claimant);
    // OpenTelemetry's instrumentation marks each method that it wraps.
    const isTimedTwice =
      [REQUEST_DURATION, HTTP_CLIENT_DURATION].includes(name) &&
      '__wrapped' in node.http.Server.prototype.emit;
    if (!owner && !isTimedTwice) return;
    const message = owner
      ? `OpenTelemetry takes the ${claimant} and the ${owner} for one instrument. Rename one of them.`
      : `OpenTelemetry's HTTP instrumentation records ${name} too, so requests count twice. Give this sink dropMetrics: ['${name}'], or a prefix.`;
    this.host.report(metricsError('NAME_CONFLICT', message));
  }

  private observe(given: string, type: 'counter' | 'gauge'): void {
    const { name, help: description } = this.naming.define(given, type);
    // The convention makes active requests an up-down counter, which adds up across processes.
    const instrument =
      type === 'counter'
        ? this.meter.createObservableCounter(name, { description })
        : this.meter.createObservableUpDownCounter(name, { description, unit: '{request}' });
    instrument.addCallback((result) => {
      // The SDK runs callbacks first, so what is recorded here is in this collection.
      if (type === 'gauge' && !this.isClosed) this.catchUp();
      for (const vital of allVitals(this.host)[`${type}s`]) {
        if (vital.name === given && this.naming.keeps(given))
          result.observe(vital.value, this.attributes(given, vital.labels));
      }
    });
  }

  private observeFunction(given: string, read: () => GaugeReading | Promise<GaugeReading>): void {
    const { name, help: description, unit } = this.naming.define(given, 'gauge');
    this.meter.createObservableGauge(name, { description, unit }).addCallback(async (result) => {
      const readings = this.isClosed ? [] : await readGauge(given, read, this.host);
      for (const { value, labels } of sumReadings(readings, this.naming)) {
        result.observe(value, this.attributes(given, labels));
      }
    });
  }

  /** An observable that is made during a collection misses it, so levels go as changes. */
  private catchUp(): void {
    this.host.drain();
    for (const [given, readings] of this.vitalGauges.byName(allVitals(this.host).gauges)) {
      if (given === ACTIVE_REQUESTS) continue;
      const { name, help: description, unit } = this.naming.define(given, 'gauge');
      const level = this.levels.get(name) ?? {
        counter: this.meter.createUpDownCounter(name, { description, unit }),
        told: new Map<string, number>(),
      };
      this.levels.set(name, level);
      for (const { value, labels } of sumReadings(readings, this.naming)) {
        const key = labelsKey(this.naming.labels(given, labels));
        level.counter.add(value - (level.told.get(key) ?? 0), this.attributes(given, labels));
        level.told.set(key, value);
      }
    }
  }

  private attributes(name: string, labels: RecordedLabels): Attributes {
    return this.toAttributes(name, this.naming.labels(name, labels));
  }
}
