// How a call ends, for every client. docs/reference/calls.md has the rule as a table.

import { callSites } from '../../../support/call-sites.js';
import { thrownText } from '../../../support/text.js';
import { readThrown, typeOf } from '../../model/cause.js';

/** In place of an error's type, this says that the app gave the call up. */
export const GIVEN_UP = 'AbortError';
export const TIMED_OUT = 'TimeoutError';
export const DISCONNECTED = 'ConnectionError';

const SAYS_TIMEOUT = /time[d ]* ?_?out/i;
const REDIS_REPLIES = ['ReplyError', 'ErrorReply', 'SimpleError', 'BlobError'];

/** The `error_type` of a call that failed: a code such as `ECONNREFUSED` says more than a class. */
export function callErrorType(thrown: unknown): string {
  const type = typeOf(thrown);
  const message = thrownText(thrown, 'message')?.slice(0, 200) ?? '';
  if (type === GIVEN_UP)
    return typeOf(readThrown(thrown, 'cause')) === TIMED_OUT ? TIMED_OUT : type;
  if (type === TIMED_OUT) return type;
  if (isRedisReply(thrown)) return /^[A-Z]{2,30}\b/.exec(message)?.[0] ?? type;
  const code = thrownText(thrown, 'code');
  if (code && /^\w{1,100}$/.test(code)) return code;
  if (type.toLowerCase() !== 'error') return type;
  // Drivers throw plain errors for these, which only the message tells apart.
  if (SAYS_TIMEOUT.test(message)) return TIMED_OUT;
  return /connection|closed/i.test(message) ? DISCONNECTED : type;
}

export function isRedisReply(thrown: unknown): boolean {
  return REDIS_REPLIES.includes(typeOf(thrown));
}

/** How a call ends that the app itself stopped, with any reason or none. */
export function stoppedFor(reason: unknown): string {
  const type = callErrorType(reason);
  if (SAYS_TIMEOUT.test(type)) return type;
  const text = typeof reason === 'string' ? reason : thrownText(reason, 'message');
  return SAYS_TIMEOUT.test(text?.slice(0, 200) ?? '') || isInTimeoutSignal() ? TIMED_OUT : GIVEN_UP;
}

/** Whether an `AbortSignal.timeout` is firing right now. Few clients pass its reason on. */
function isInTimeoutSignal(): boolean {
  return callSites().some(
    (site) =>
      site.getFileName() === 'node:internal/abort_controller' && site.getTypeName() === 'Timeout',
  );
}
