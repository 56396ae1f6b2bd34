import { quote } from '../../support/text.js';
import { metricsError, type Reporter } from '../model/errors.js';
import { levels } from '../model/levels.js';

/** Whether the value is finite and at least `min`; reports it if not. */
export function acceptValue(name: string, value: number, min: number, reporter: Reporter): boolean {
  if (Number.isFinite(value) && value >= min) return true;
  // The message leaves out what varies, so that one mistake is printed once.
  const kind = typeof value === 'string' ? 'a string' : quote(value);
  const message = Number.isFinite(value)
    ? `The counter ${quote(name)} got a negative amount. Use decrement(), or gauge() for a level.`
    : `${quote(name)} needs a finite number, and got ${kind}. The value was left out.`;
  reporter.report(metricsError('ILLEGAL_VALUE', message));
  return false;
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
