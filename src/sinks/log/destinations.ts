import { Console } from 'node:console';
import type { RequestRecord } from '../../metrics/model/record.js';
import { printable } from '../../support/text.js';
import { toMessage } from './entry.js';

export type Logger = Record<string, ((...args: unknown[]) => void) | undefined>;

/** Calls each kind of logger in the way that keeps both the message and all of the fields. */
export function callLogger(logger: Logger, level: string, entry: object, message: string): void {
  // `console` would cut nested fields short, and winston takes the first argument for the message.
  if ((logger as object) instanceof Console)
    logger[level]?.('%s %s', message, printable(JSON.stringify(entry)));
  else if (Array.isArray(logger.transports)) logger[level]?.({ message, ...entry });
  else logger[level]?.(entry, message);
}

const SEVERITIES = new Map(
  Object.entries({
    trace: 'DEBUG',
    debug: 'DEBUG',
    info: 'INFO',
    notice: 'NOTICE',
    warn: 'WARNING',
    warning: 'WARNING',
    error: 'ERROR',
    fatal: 'CRITICAL',
  }),
);

/** What Cloud Logging reads from a line on stdout, where the process runs on Google's platforms. */
export function cloudLoggingFields(): (record: RequestRecord, level: string) => object | undefined {
  const { K_SERVICE, CLOUD_RUN_JOB, GAE_SERVICE, GOOGLE_CLOUD_PROJECT: project } = process.env;
  if (!(K_SERVICE || CLOUD_RUN_JOB || GAE_SERVICE || process.env.CLOUD_RUN_WORKER_POOL))
    return () => undefined;
  const lead = project ? `projects/${project}/traces/` : '';
  return (record, level) => ({
    severity: SEVERITIES.get(level) ?? 'DEFAULT',
    message: toMessage(record),
    ...(record.trace && {
      'logging.googleapis.com/trace': lead + record.trace.traceId.padStart(32, '0'),
      'logging.googleapis.com/trace_sampled': record.trace.sampled,
    }),
  });
}
