import { HTTP_CLIENT_DURATION } from '../../metrics/model/names.js';
import type { RequestRecord, TimerMeasurement } from '../../metrics/model/record.js';
import { aListOf, oneOf } from '../../support/checks.js';

export const someIncluded = aListOf(oneOf('path', 'error'));

/** The record without what was not asked for. */
export function withIncluded(
  record: RequestRecord,
  include: readonly string[] = [],
): RequestRecord {
  const { path, error, ...rest } = record;
  const hasPaths = include.includes('path');
  return {
    ...rest,
    timers: hasPaths ? record.timers : record.timers.map(withoutPath),
    ...(hasPaths && path !== undefined && { path }),
    ...(include.includes('error') && error && { error }),
  };
}

function withoutPath(timer: TimerMeasurement): TimerMeasurement {
  if (timer.name !== HTTP_CLIENT_DURATION) return timer;
  const { details: _, ...rest } = timer;
  return rest;
}
