import { isPromise } from 'node:util/types';
import { ERROR, shared } from '../../support/shared.js';
import { printable, quote, thrownText } from '../../support/text.js';

/** The codes that can arise while an app runs; each has a series in `reqstats.errors`. */
export const RUNTIME_CODES = [
  'ILLEGAL_METRIC_NAME',
  'ILLEGAL_LABEL',
  'ILLEGAL_VALUE',
  'TIMER_NOT_STARTED',
  'NO_REQUEST',
  'NAME_CONFLICT',
  'LIMIT_EXCEEDED',
  'CALLBACK_FAILED',
  'SINK_FAILED',
] as const;

/** What kind of problem a {@link MetricsError} is. Later releases may add codes. */
export type MetricsErrorCode = (typeof RUNTIME_CODES)[number] | 'NO_SINK' | 'INVALID_CONFIG';

/**
 * The error that reqstats throws for a mistake in your set-up, and passes to `onError` for every
 * other problem. Its message says how to fix the problem.
 *
 * @example
 * metrics(sink, { onError: (error) => logger.warn(error.code, error.message) });
 */
export class MetricsError extends Error {
  override readonly name = 'MetricsError';
  readonly code: MetricsErrorCode;

  constructor(code: MetricsErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
    Object.defineProperty(this, ERROR, { value: true });
  }
}

// `instanceof` also holds for an error that another copy of the package made.
Object.defineProperty(MetricsError, Symbol.hasInstance, {
  value(this: unknown, value: unknown): boolean {
    if (this !== MetricsError) return Function.prototype[Symbol.hasInstance].call(this, value);
    return typeof value === 'object' && value !== null && ERROR in value;
  },
});

const MANUAL = ' See node_modules/reqstats/docs/troubleshooting.md#';

/** An error of reqstats' own, whose message ends with its place in the manual. */
export function metricsError(
  code: MetricsErrorCode,
  message: string,
  options?: { cause?: unknown },
): MetricsError {
  return new MetricsError(code, withoutManual(message) + MANUAL + code.toLowerCase(), options);
}

/** For a message that becomes a part of another. */
export function withoutManual(message: string): string {
  return message.split(MANUAL)[0] as string;
}

export type ErrorHandler = (error: MetricsError) => void;

export interface Reporter {
  report(error: MetricsError): void;
}

/** Wraps what other code threw. A `MetricsError` has its remedy already, and passes unchanged. */
export function failure(code: MetricsErrorCode, what: string, cause: unknown): MetricsError {
  if (cause instanceof MetricsError) return cause;
  const reason = printable(thrownText(cause, 'message')?.slice(0, 500) ?? quote(cause));
  return metricsError(code, `${what}: ${reason}`, { cause });
}

const MAX_PRINTED_PER_CODE = 50;
const printed = shared('printed', () => new Map<string, Set<string>>());

/** The default `onError`. Its memory is per code, so a flood of one kind hides no other kind. */
export function printOnce({ code, message }: MetricsError): void {
  const seen = printed.get(code) ?? new Set();
  if (seen.size >= MAX_PRINTED_PER_CODE || seen.has(message)) return;
  printed.set(code, seen.add(message));
  const isLast = seen.size === MAX_PRINTED_PER_CODE;
  const note = isLast ? ` (Further ${code} problems are counted, but not printed.)` : '';
  console.warn('%s', `reqstats ${code}: ${message}${note}`);
}

let notifying = false;

/** Calls a handler that may throw, reject, or make a recording mistake of its own. */
export function notify(handler: ErrorHandler, error: MetricsError): void {
  if (notifying) return printOnce(error);
  notifying = true;
  try {
    const result: unknown = handler(error);
    if (isPromise(result)) result.catch(() => printOnce(error));
  } catch {
    printOnce(error);
  } finally {
    notifying = false;
  }
}

/** By code, the mistakes that belong to no mount. Every sink shows them. */
export const strayErrors = shared('strayErrors', () => new Map<string, number>());

export const strayReporter: Reporter = {
  report(error): void {
    strayErrors.set(error.code, (strayErrors.get(error.code) ?? 0) + 1);
    printOnce(error);
  },
};
