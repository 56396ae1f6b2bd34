import type { protos } from '@google-cloud/monitoring';
import { withSuffix } from '../../aggregation/store/naming.js';
import type { Definition, Series } from '../../aggregation/store/series.js';
import type { RecordedLabels } from '../../metrics/model/record.js';
import { node } from '../../support/node.js';

export type TimeSeries = protos.google.monitoring.v3.ITimeSeries;

export const TYPE_PREFIX = 'custom.googleapis.com/';
const MAX_TYPE_LENGTH = 200;

/** Who writes: the resource, and the labels that tell processes apart where the resource does not. */
export interface Writer {
  readonly resource: { readonly type: string; readonly labels: RecordedLabels };
  readonly labels: RecordedLabels;
}

/** Users' stored series carry these types, so the rule can never change. */
export function metricType({ name, type }: Pick<Definition, 'name' | 'type'>): string {
  // A segment may not open with "_", and a timer needs another type than its namesake counter.
  const path = name.replace(/\/(?=_)/g, '_');
  const full = TYPE_PREFIX + (type === 'timer' ? withSuffix(path, '_seconds') : path);
  if (full.length <= MAX_TYPE_LENGTH) return full;
  const hash = node.crypto.createHash('sha256').update(full).digest('hex').slice(0, 8);
  return full.slice(0, MAX_TYPE_LENGTH - hash.length) + hash;
}

/** What a descriptor says of a metric. Each write says it too, so none has to be made first. */
export function kindOf({ type, unit, help }: Definition): {
  metricKind: 'GAUGE' | 'CUMULATIVE';
  valueType: 'DOUBLE' | 'DISTRIBUTION';
  unit: string;
  description: string;
} {
  return {
    metricKind: type === 'gauge' ? 'GAUGE' : 'CUMULATIVE',
    valueType: type === 'gauge' || type === 'counter' ? 'DOUBLE' : 'DISTRIBUTION',
    unit,
    description: help,
  };
}

export function toTimeSeries(
  definition: Definition,
  series: Series,
  writer: Writer,
  span: { startMs: number; endMs: number },
): TimeSeries {
  const endTime = timestamp(span.endMs);
  const { value, count, deviation, buckets } = series;
  const distributionValue = {
    count,
    mean: count > 0 ? value / count : 0,
    sumOfSquaredDeviation: deviation,
    bucketOptions: { explicitBuckets: { bounds: [...definition.bounds] } },
    bucketCounts: [...buckets],
  };
  const { metricKind, valueType, unit, description } = kindOf(definition);
  return {
    metricKind,
    valueType,
    unit,
    description,
    metric: {
      type: metricType(definition),
      labels: Object.assign({}, series.labels, writer.labels),
    },
    resource: writer.resource,
    points: [
      {
        interval:
          definition.type === 'gauge'
            ? { endTime }
            : { startTime: timestamp(span.startMs), endTime },
        value: buckets.length > 0 ? { distributionValue } : { doubleValue: value },
      },
    ],
  };
}

/** The client would send a `Date` as 1970. */
function timestamp(epochMs: number): { seconds: number; nanos: number } {
  return { seconds: Math.floor(epochMs / 1000), nanos: Math.floor(epochMs % 1000) * 1e6 };
}
