import { shared } from '../../support/shared.js';
import { quote } from '../../support/text.js';
import { metricsError, type Reporter } from './errors.js';
import type { Measurement, RecordedLabels } from './record.js';

/** The levels that `adjustGauge` keeps for the whole process. */
export const levels = shared('levels', () => ({
  /** By name and labels. */
  byKey: new Map<string, { name: string; value: number; labels: RecordedLabels }>(),
  characters: 0,
  /** Which call each gauge's name belongs to. */
  owners: new Map<string, 'gauge' | 'adjustGauge'>(),
}));

export function readLevels(): Measurement[] {
  return [...levels.byKey.values()].map((level) => ({ ...level }));
}

const MAX_GAUGE_NAMES = 10_000;

/** A gauge is set or adjusted, never both. Says whether this call may use the name. */
export function claimGauge(
  name: string,
  call: 'gauge' | 'adjustGauge',
  reporter: Reporter,
): boolean {
  const { owners } = levels;
  const owner = owners.get(name);
  if (!owner && owners.size < MAX_GAUGE_NAMES) owners.set(name, call);
  if (!owner || owner === call) return true;
  const message = `${call}(${quote(name)}) is dropped: that name belongs to ${owner}(). Rename one of them.`;
  reporter.report(metricsError('NAME_CONFLICT', message));
  return false;
}
