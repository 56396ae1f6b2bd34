import { copyText, quote } from '../../support/text.js';
import { metricsError, type Reporter } from './errors.js';

type CharsOf<S, Found = never> = S extends `${infer C}${infer Rest}`
  ? CharsOf<Rest, Found | C>
  : Found;
type Lower = CharsOf<'abcdefghijklmnopqrstuvwxyz'>;
type Letter = Lower | Uppercase<Lower>;
type Alphanumeric = Letter | CharsOf<'0123456789'>;
type Separator = '.' | '/';
type IsTooLong<S, Seen extends 0[] = []> = S extends `${infer _}${infer Rest}`
  ? Seen['length'] extends 150
    ? true
    : IsTooLong<Rest, [...Seen, 0]>
  : false;
type IsLegal<N> = N extends
  | `${string}${Separator}${Separator}${string}`
  | `${string}${Separator | '_'}`
  ? false
  : [N, IsTooLong<N>, CharsOf<N>] extends [
        `${Letter}${string}`,
        false,
        Alphanumeric | Separator | '_',
      ]
    ? true
    : false;

/**
 * A metric name, checked by the compiler where it is a literal. It starts with a letter, ends
 * with a letter or digit, holds letters, digits, `_`, `.` and `/`, never has two of `.` `/` in a
 * row, and is at most 150 long.
 */
export type MetricName<N extends string = string> = N extends unknown
  ? Record<never, never> extends Record<N, 0>
    ? N
    : IsLegal<N> extends true
      ? N
      : `Illegal metric name: ${N}`
  : never;

export const REQUEST_DURATION = 'http.server.request.duration';
export const ACTIVE_REQUESTS = 'http.server.active_requests';
export const REQUEST_SIZE = 'http.server.request.body.size';
export const RESPONSE_SIZE = 'http.server.response.body.size';
export const JOB_DURATION = 'job.duration';
export const JOB_QUEUE_DURATION = 'job.queue.duration';
export const HTTP_CLIENT_DURATION = 'http.client.request.duration';
export const DB_DURATION = 'db.client.operation.duration';
export const DB_WAIT = 'db.client.connection.wait_time';
export const POOL_COUNT = 'db.client.connection.count';
export const POOL_MAX = 'db.client.connection.max';
export const POOL_PENDING = 'db.client.connection.pending_requests';
export const PER_REQUEST = '.per_request';

const LEGAL_NAME = /^[A-Za-z](?:[./]?\w)*$(?<!_)/;
const NAME_RULE =
  'A name starts with a letter, ends with a letter or digit, holds only letters, digits, "_", ' +
  '"." and "/", never has two of "." and "/" in a row, and is at most 150 long.';

export function illegalNameMessage(name: unknown): string {
  return `${quote(name)} is not a legal metric name. ${NAME_RULE}`;
}

export function isLegalName(name: unknown): name is string {
  return typeof name === 'string' && name.length <= 150 && LEGAL_NAME.test(name);
}

const MAX_REMEMBERED_NAMES = 2000;
const knownLegal = new Map<string, string>();

/** The name to record, or `undefined` once it has been reported. It is a copy, which pins no URL. */
export function acceptName(name: string, reporter: Reporter): string | undefined {
  const known = knownLegal.get(name);
  if (known) return known;
  if (!isLegalName(name)) {
    reporter.report(metricsError('ILLEGAL_METRIC_NAME', illegalNameMessage(name)));
    return undefined;
  }
  if (knownLegal.size >= MAX_REMEMBERED_NAMES) knownLegal.clear();
  const copy = copyText(name, name.length);
  knownLegal.set(copy, copy);
  return copy;
}

/** Whether the value is finite and at least `min`; reports it if not. */
export function acceptValue(name: string, value: number, min: number, reporter: Reporter): boolean {
  if (Number.isFinite(value) && value >= min) return true;
  // The message leaves out what varies, so that one mistake is printed once.
  const kind = typeof value === 'string' ? 'a string' : quote(value);
  const message = Number.isFinite(value)
    ? `The counter ${quote(name)} got a negative amount. Use decrement(), or adjustGauge() for a level.`
    : `${quote(name)} needs a finite number, and got ${kind}. The value was left out.`;
  reporter.report(metricsError('ILLEGAL_VALUE', message));
  return false;
}
