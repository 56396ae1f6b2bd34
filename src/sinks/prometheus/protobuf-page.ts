// The scrape as `io.prometheus.client.MetricFamily` messages, each after its length. The numbers in
// the calls are the fields of Prometheus' metrics.proto.

import type { Buckets } from '../../aggregation/exponential.js';
import { atScale } from '../../aggregation/exponential.js';
import type { Definition, Series } from '../../aggregation/store/series.js';
import { mergeFamilies } from '../../aggregation/store/series.js';
import { labelsKey } from '../../metrics/model/labels.js';
import type { RecordedLabels } from '../../metrics/model/record.js';
import { nextTurn } from '../../support/pace.js';
import { encode, nested, PbfWriter } from '../support/protobuf.js';
import type { AppMetric, Exemplar, PageContent } from './content.js';
import { groupBy } from './content.js';
import { pageName, pageType, withoutTotal } from './names.js';

const TYPES = { counter: 0, gauge: 1, summary: 2, untyped: 3, histogram: 4 };
const VALUE_FIELDS = { counter: 3, gauge: 2, untyped: 5 };
const MAX_SCHEMA = 8;
/** A few milliseconds of work, also before the compiler has warmed to it. */
const METRICS_A_SLICE = 25;

type Type = keyof typeof TYPES;
type Sample = AppMetric['samples'][number];

interface FamilyWriter {
  readonly name: string;
  readonly help: string;
  readonly type: Type;
  /** Each writes the fields of one `Metric`. */
  readonly metrics: Iterable<(pbf: PbfWriter) => void>;
}

/** Yields to the event loop between slices, but never inside a series. An OpenMetrics registry adds `_total` to counters. */
export async function* protobufSlices(
  content: PageContent,
  addsTotal: boolean,
): AsyncGenerator<Uint8Array> {
  let written = 0;
  for (const { name, help, type, metrics } of familiesOf(content)) {
    const parts: Uint8Array[] = [];
    let pbf = new PbfWriter();
    pbf.writeStringField(1, addsTotal && type === 'counter' ? `${withoutTotal(name)}_total` : name);
    pbf.writeStringField(2, help);
    pbf.writeVarintField(3, TYPES[type]);
    for (const write of metrics) {
      nested(pbf, 4, () => write(pbf));
      if (++written % METRICS_A_SLICE > 0) continue;
      parts.push(pbf.finish());
      pbf = new PbfWriter();
      await nextTurn();
    }
    parts.push(pbf.finish());
    const length = parts.reduce((sum, part) => sum + part.length, 0);
    yield encode((prefix) => prefix.writeVarint(length));
    yield* parts.filter((part) => part.length > 0);
  }
}

function* familiesOf({
  families,
  appMetrics,
  defaultLabels,
}: PageContent): Generator<FamilyWriter> {
  for (const [name, group] of groupBy(families, ({ definition }) => pageName(definition))) {
    const { definition, series } = mergeFamilies(...group);
    const all = [...series.values()];
    const type = pageType(definition);
    // A scraper takes a whole family for native, or none of it.
    const isNative = all.every(({ exponential, count }) => exponential?.count === count);
    const metrics = all.map((each) => (pbf: PbfWriter): void => {
      writeLabels(pbf, { ...defaultLabels, ...each.labels });
      if (type === 'histogram')
        nested(pbf, 7, () => writeHistogram(pbf, definition, each, isNative));
      else nested(pbf, VALUE_FIELDS[type], () => pbf.writeDoubleField(1, each.value));
    });
    if (all.length > 0) yield { name, help: definition.help, type, metrics };
  }
  for (const [name, group] of groupBy(appMetrics, (metric) => metric.name))
    yield* appFamilies(
      name,
      group[0],
      group.flatMap(({ samples }) => samples),
    );
}

function writeHistogram(
  pbf: PbfWriter,
  { bounds }: Definition,
  series: Series,
  isNative: boolean,
): void {
  const exemplars = series.buckets.map((_, i): Exemplar | undefined => {
    const found = series.exemplars?.[i];
    return found
      ? { labels: { trace_id: found.traceId }, value: found.value, seconds: found.atMs / 1000 }
      : undefined;
  });
  pbf.writeVarintField(1, series.count);
  pbf.writeDoubleField(2, series.value);
  let total = 0;
  for (const [i, count] of series.buckets.entries()) {
    total += count;
    writeBucket(pbf, bounds[i] ?? Infinity, total, exemplars[i]);
  }
  if (!isNative || !series.exponential) return;
  const { scale, zeros, positive, negative } = atScale(series.exponential, MAX_SCHEMA);
  pbf.writeSVarintField(5, scale);
  // A threshold above zero marks a histogram as native even while it is empty.
  pbf.writeDoubleField(6, Number.MIN_VALUE);
  pbf.writeVarintField(7, zeros);
  if (negative) writeSpans(pbf, 9, negative);
  if (positive) writeSpans(pbf, 12, positive);
  for (const exemplar of exemplars) writeExemplar(pbf, 16, exemplar);
}

/** The runs of buckets that are not empty, and then each count as a change from the one before. */
function writeSpans(pbf: PbfWriter, field: number, { offset, counts }: Buckets): void {
  // Prometheus numbers a bucket by its upper bound, and OpenTelemetry by its lower.
  let gap = offset + 1;
  for (let i = 0; i < counts.length; i++, gap++) {
    const start = i;
    while (counts[i]) i++;
    if (i === start) continue;
    nested(pbf, field, () => {
      pbf.writeSVarintField(1, gap);
      pbf.writeVarintField(2, i - start);
    });
    gap = 0;
  }
  const filled = counts.filter((count) => count > 0);
  pbf.writePackedSVarint(
    field + 1,
    filled.map((count, i) => count - (filled[i - 1] ?? 0)),
  );
}

/** The app's metrics come as the samples of a text page. */
function* appFamilies(
  name: string,
  { help, type }: AppMetric,
  samples: Sample[],
): Generator<FamilyWriter> {
  if (type === 'histogram' || type === 'summary') {
    const edge = type === 'histogram' ? 'le' : 'quantile';
    const own = ({ labels: { [edge]: _, ...labels } }: Sample): RecordedLabels => labels;
    const metrics = [...groupBy(samples, (sample) => labelsKey(own(sample))).values()].map(
      (group) =>
        (pbf: PbfWriter): void => {
          writeLabels(pbf, own(group[0]));
          nested(pbf, type === 'histogram' ? 7 : 4, () =>
            writeAppDistribution(pbf, name, edge, group),
          );
        },
    );
    if (metrics.length > 0) yield { name, help, type, metrics };
    return;
  }
  const plain = type === 'counter' || type === 'gauge' ? type : 'untyped';
  for (const [sampleName, group] of groupBy(samples, (sample) => sample.name)) {
    const metrics = group.map((sample) => (pbf: PbfWriter): void => {
      writeLabels(pbf, sample.labels);
      nested(pbf, VALUE_FIELDS[plain], () => {
        pbf.writeDoubleField(1, parseNumber(sample.value));
        if (plain === 'counter') writeExemplar(pbf, 2, sample.exemplarParts);
      });
    });
    yield { name: sampleName, help, type: plain, metrics };
  }
}

function writeAppDistribution(
  pbf: PbfWriter,
  name: string,
  edge: 'le' | 'quantile',
  samples: Sample[],
): void {
  for (const sample of samples) {
    const value = parseNumber(sample.value);
    const at = parseNumber(sample.labels[edge] ?? '');
    if (sample.name === `${name}_count`) pbf.writeVarintField(1, value);
    else if (sample.name === `${name}_sum`) pbf.writeDoubleField(2, value);
    else if (edge === 'le') writeBucket(pbf, at, value, sample.exemplarParts);
    else
      nested(pbf, 3, () => {
        pbf.writeDoubleField(1, at);
        pbf.writeDoubleField(2, value);
      });
  }
}

function writeBucket(
  pbf: PbfWriter,
  bound: number,
  total: number,
  exemplar: Exemplar | undefined,
): void {
  nested(pbf, 3, () => {
    pbf.writeVarintField(1, total);
    pbf.writeDoubleField(2, bound);
    writeExemplar(pbf, 3, exemplar);
  });
}

function writeExemplar(pbf: PbfWriter, field: number, exemplar: Exemplar | undefined): void {
  if (!exemplar) return;
  nested(pbf, field, () => {
    writeLabels(pbf, exemplar.labels);
    pbf.writeDoubleField(2, exemplar.value);
    nested(pbf, 3, () => {
      pbf.writeVarintField(1, Math.floor(exemplar.seconds));
      pbf.writeVarintField(2, Math.floor((exemplar.seconds % 1) * 1e9));
    });
  });
}

function writeLabels(pbf: PbfWriter, labels: RecordedLabels): void {
  for (const [key, value] of Object.entries(labels)) {
    nested(pbf, 1, () => {
      pbf.writeStringField(1, key);
      pbf.writeStringField(2, value);
    });
  }
}

function parseNumber(text: string): number {
  return Number(text.replace('Inf', 'Infinity'));
}
