import { failure, type MetricsError } from '../../metrics/model/errors.js';
import { thrownText } from '../../support/text.js';

export const NO_CREDENTIALS =
  'Cloud Monitoring has no valid credentials. Attach a service account, set ' +
  'GOOGLE_APPLICATION_CREDENTIALS, or run "gcloud auth application-default login"';
export const NO_PROJECT =
  'Cloud Monitoring needs a project. Name it, as in stackdriver://my-project, or set GOOGLE_CLOUD_PROJECT';

const INVALID =
  'Cloud Monitoring refused some series. If a metric changed its type, rename it or delete its descriptor';
const UNREACHABLE = 'Cloud Monitoring did not take a call. Check the network and its status';
const REMEDIES = new Map([
  [3, INVALID],
  [5, 'Cloud Monitoring did not find it. Check the project id'],
  [
    7,
    'Cloud Monitoring denied permission. Grant roles/monitoring.metricWriter, and enable monitoring.googleapis.com',
  ],
  [
    8,
    'A Cloud Monitoring quota is used up. Raise it or intervalMs, or write fewer series with dropLabels',
  ],
  [9, INVALID],
  [16, NO_CREDENTIALS],
]);
/** The client's own token errors come as UNKNOWN, or with the token server's HTTP status. */
const TOKEN_FAILURE = /metadata from plugin/i;

export function codeOf(error: unknown): number | undefined {
  const code = (error as { code?: unknown } | undefined)?.code;
  return typeof code === 'number' ? code : undefined;
}

export function isTransient(error: unknown): boolean {
  return [4, 10, 13, 14].includes(codeOf(error) ?? -1);
}

/** Whether one bad metric may have had its whole request refused, which comes with no summary. */
export function mayBeOneMetricsFault(error: unknown): boolean {
  const code = codeOf(error);
  const isRefusal = code === 3 || code === 9 || (code === 8 && /descriptor/i.test(String(error)));
  const details = (error as { statusDetails?: unknown }).statusDetails;
  return (
    isRefusal && !(Array.isArray(details) && details.some((detail) => detail?.totalPointCount > 0))
  );
}

/** The client's error, with its remedy. */
export function explain(error: unknown): MetricsError {
  const code = TOKEN_FAILURE.test(thrownText(error, 'message') ?? '') ? 16 : codeOf(error);
  return failure('SINK_FAILED', REMEDIES.get(code ?? -1) ?? UNREACHABLE, error);
}
