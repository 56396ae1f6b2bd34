import { thrownText } from '../../support/text.js';
import { OutOfTime, within } from '../../support/within.js';
import type { Session } from './connection.js';
import type { TimeSeries } from './time-series.js';

/** Google advises at least 15 s. */
const CALL_TIMEOUT_MS = 30_000;

/** The gRPC code for an HTTP status, where the REST transport gives only that. */
const CODES = new Map([
  [400, 3],
  [401, 16],
  [403, 7],
  [404, 5],
  [409, 10],
  [429, 8],
  [500, 13],
  [504, 4],
]);
const UNAVAILABLE = 14;
const DEADLINE_EXCEEDED = 4;

/** One call, which ends when `cut` aborts. It fails with a gRPC code, over REST too. */
export async function writeTimeSeries(
  { client, project }: Session,
  timeSeries: TimeSeries[],
  cut: AbortSignal,
): Promise<void> {
  const headers = { 'x-goog-request-params': `name=${encodeURIComponent(project)}` };
  // `client.createTimeSeries` is this, but drops the `cancel` of its promise.
  const call = client.innerApiCalls.createTimeSeries?.(
    { name: project, timeSeries },
    { timeout: CALL_TIMEOUT_MS, otherArgs: { headers } },
  ) as Promise<unknown> & { cancel(): void };
  try {
    // The REST transport keeps no deadline, and may never answer a call that was cancelled.
    await within(CALL_TIMEOUT_MS, call, cut);
  } catch (error) {
    if (!(error instanceof OutOfTime)) throw withGrpcCode(error);
    call.cancel();
    throw Object.assign(error, { code: DEADLINE_EXCEEDED });
  }
}

function withGrpcCode(error: unknown): unknown {
  const { code, status } = error as { code?: unknown; status?: unknown };
  if (typeof code === 'number' && code <= 16) return error;
  const http = typeof code === 'number' ? code : Number(status);
  return Object.assign(new Error(thrownText(error, 'message'), { cause: error }), {
    code: CODES.get(http) ?? UNAVAILABLE,
  });
}
