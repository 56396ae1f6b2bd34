import { failure, type Reporter } from '../../metrics/model/errors.js';
import type { RecordedLabels } from '../../metrics/model/record.js';
import { quote } from '../../support/text.js';
import { within } from '../../support/within.js';
import type { Collector } from './collectors.js';
import type { AppMetric } from './content.js';
import { formatExemplar, formatNumber } from './render.js';

const TIMEOUT_MS = 5000;

/** One of the app's own metrics as plain text, whatever it holds. A failure is reported, and gives none. */
export async function readAppMetric(
  collector: Collector,
  defaults: RecordedLabels,
  reporter: Reporter,
): Promise<AppMetric[]> {
  try {
    const { name, help, type, values } = await within(TIMEOUT_MS, collector.get());
    const samples = values.map(({ metricName = name, labels, value, exemplar }) => ({
      name: String(metricName),
      labels: { ...defaults, ...asText(labels) },
      value: formatNumber(Number(value)),
      exemplar: exemplar
        ? formatExemplar(exemplar.labelSet, exemplar.value, exemplar.timestamp)
        : '',
      exemplarParts: exemplar
        ? {
            labels: asText(exemplar.labelSet),
            value: Number(exemplar.value),
            seconds: Number(exemplar.timestamp),
          }
        : undefined,
    }));
    return [{ name: String(name), help: String(help), type: String(type), samples }];
  } catch (cause) {
    reporter.report(
      failure('CALLBACK_FAILED', `The metric ${quote(collector.name)} was left out`, cause),
    );
    return [];
  }
}

/** prom-client takes any value as a label, but not all can cross to a cluster's primary. */
export function asText(labels: object | undefined): RecordedLabels {
  return Object.fromEntries(
    Object.entries(labels ?? {}).map(([key, value]) => [key, String(value)]),
  );
}
