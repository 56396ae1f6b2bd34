import { asSink } from '../../metrics/model/context.js';
import { failure, metricsError, type Reporter } from '../../metrics/model/errors.js';
import { labelsKey } from '../../metrics/model/labels.js';
import type { Measurement } from '../../metrics/model/record.js';
import { quote } from '../../support/text.js';
import { within } from '../../support/within.js';
import { configuredLabels, type Naming } from './naming.js';
import type { GaugeReading } from './options.js';

const TIMEOUT_MS = 1000;

/** What a `gauges` function gives. If it fails or is slow, that is reported and it gives nothing. */
export async function readGauge(
  name: string,
  read: () => GaugeReading | Promise<GaugeReading>,
  reporter: Reporter,
): Promise<Measurement[]> {
  try {
    const reading = await within(TIMEOUT_MS, asSink(read));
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

/** The gauges of a sink's vitals, by name. One that a `gauges` function has the name of is left out. */
export class VitalGauges {
  private readonly clashes = new Set<string>();

  constructor(
    private readonly functions: object = {},
    private readonly reporter: Reporter,
  ) {}

  byName(gauges: readonly Measurement[]): Map<string, Measurement[]> {
    const groups = new Map<string, Measurement[]>();
    for (const gauge of gauges) {
      const { name } = gauge;
      if (Object.hasOwn(this.functions, name)) this.reportClash(name);
      else if (!groups.get(name)?.push(gauge)) groups.set(name, [gauge]);
    }
    return groups;
  }

  private reportClash(name: string): void {
    if (this.clashes.has(name)) return;
    this.clashes.add(name);
    const message = `The level ${quote(name)} is dropped: that name belongs to a function in gauges. Rename one of them.`;
    this.reporter.report(metricsError('NAME_CONFLICT', message));
  }
}

/** Adds up the readings of one gauge that `dropLabels` makes alike. Each keeps the labels of its last. */
export function sumReadings(readings: readonly Measurement[], naming: Naming): Measurement[] {
  const sums = new Map<string, Measurement>();
  for (const { name, value, labels: given } of readings) {
    if (!naming.keeps(name)) continue;
    const labels = naming.labels(name, given);
    const key = labelsKey(labels);
    sums.set(key, { name, value: (sums.get(key)?.value ?? 0) + value, labels: given });
  }
  return [...sums.values()];
}
