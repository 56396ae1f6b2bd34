import type { Attributes, Meter } from '@opentelemetry/api';
import { isBuiltIn, type Naming } from '../../aggregation/store/naming.js';
import type { MetricType } from '../../aggregation/store/series.js';
import { MetricsError } from '../../metrics/model/errors.js';
import { METHOD, ROUTE, STATUS } from '../../metrics/model/labels.js';
import { ACTIVE_REQUESTS } from '../../metrics/model/names.js';
import type { Measurement, RecordedLabels, RequestRecord } from '../../metrics/model/record.js';
import type { SinkHost } from '../../metrics/model/sink.js';
import { quote } from '../../support/text.js';
import { LatestGauges } from '../support/latest-gauges.js';

const ATTRIBUTE_NAMES = new Map([
  [ROUTE, 'http.route'],
  [METHOD, 'http.request.method'],
  [STATUS, 'http.response.status_code'],
  ['error_type', 'error.type'],
]);

type Recorder = (value: number, attributes: Attributes) => void;

/** The instruments on one meter. */
export class Instruments {
  private readonly recorders = new Map<string, Recorder>();
  private readonly latest: LatestGauges;

  constructor(
    private readonly meter: Meter,
    private readonly naming: Naming,
    private readonly maxMetrics: number,
    private readonly host: SinkHost,
  ) {
    this.latest = new LatestGauges(naming);
    for (const name of new Set(host.vitals().counters.map((counter) => counter.name)))
      this.observe(name, 'counter');
    this.observe(ACTIVE_REQUESTS, 'gauge');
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
    if (type === 'observation' && value < 0) {
      const message = `OpenTelemetry takes no negative sample, so one of ${quote(name)} was left out. Use a gauge.`;
      this.host.report(new MetricsError('ILLEGAL_VALUE', message));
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
    this.host.report(new MetricsError('LIMIT_EXCEEDED', message));
  }

  private create(type: MetricType, given: string): Recorder {
    const { name, help: description, unit, bounds } = this.naming.define(given, type);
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

  private observe(given: string, type: 'counter' | 'gauge'): void {
    const { name, help: description } = this.naming.define(given, type);
    // The convention makes active requests an up-down counter, which adds up across processes.
    const instrument =
      type === 'counter'
        ? this.meter.createObservableCounter(name, { description })
        : this.meter.createObservableUpDownCounter(name, { description, unit: '{request}' });
    instrument.addCallback((result) => {
      for (const vital of this.host.vitals()[`${type}s`]) {
        if (vital.name === given) result.observe(vital.value, this.attributes(given, vital.labels));
      }
    });
  }

  private attributes(name: string, labels: RecordedLabels): Attributes {
    const attributes: Attributes = {};
    for (const [key, value] of Object.entries(this.naming.labels(name, labels))) {
      attributes[ATTRIBUTE_NAMES.get(key) ?? key] = key === STATUS ? Number(value) : value;
    }
    return attributes;
  }
}
