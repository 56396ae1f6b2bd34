import { shared } from '../../support/shared.js';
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
