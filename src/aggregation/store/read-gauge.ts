import { failure, type Reporter } from '../../metrics/model/errors.js';
import type { Measurement } from '../../metrics/model/record.js';
import { quote } from '../../support/text.js';
import { within } from '../../support/within.js';
import { configuredLabels } from './naming.js';
import type { GaugeReading } from './options.js';

const TIMEOUT_MS = 1000;

/** What a `gauges` function gives. If it fails or is slow, that is reported and it gives nothing. */
export async function readGauge(
  name: string,
  read: () => GaugeReading | Promise<GaugeReading>,
  reporter: Reporter,
): Promise<Measurement[]> {
  try {
    const reading = await within(TIMEOUT_MS, read());
    const levels: Exclude<GaugeReading, number> = Array.isArray(reading)
      ? reading
      : [{ value: reading }];
    return levels.map(({ value, labels = {} }) => {
      if (!Number.isFinite(value)) throw new TypeError(`${quote(value)} is not a finite number`);
      return { name, value, labels: configuredLabels(labels, reporter) };
    });
  } catch (cause) {
    reporter.report(failure('CALLBACK_FAILED', `The gauge ${quote(name)} was left out`, cause));
    return [];
  }
}
