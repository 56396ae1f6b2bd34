import type { RequestRecord } from '../../metrics/record.js';

/** Why a request or job counts as failed: an abort, a 5xx status, or the name of the job's error. */
export function errorOf({ kind, aborted, status, timers }: RequestRecord): string | undefined {
  if (kind === 'job') return timers.find(({ id }) => id === 0)?.labels.error_type;
  if (aborted) return 'aborted';
  return status !== null && status >= 500 ? String(status) : undefined;
}
