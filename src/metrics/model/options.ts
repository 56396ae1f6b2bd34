import { isPromise } from 'node:util/types';
import { type Check, isObject } from '../../support/checks.js';
import { quote } from '../../support/text.js';
import { failure, type MetricsError, metricsError, type Reporter } from './errors.js';

export function invalidConfig(message: string): MetricsError {
  return metricsError('INVALID_CONFIG', message);
}

/** Throws for an unknown option or a bad value. `undefined` counts as not given. */
export function checkOptions(owner: string, options: unknown, checks: Record<string, Check>): void {
  if (!isObject(options)) {
    throw invalidConfig(`${owner}: the options must be an object, not ${quoteConfig(options)}.`);
  }
  for (const [key, value] of Object.entries(options)) {
    const check = Object.hasOwn(checks, key) ? checks[key] : undefined;
    if (!check) {
      const choices = Object.keys(checks).join(', ') || 'none';
      throw invalidConfig(`${owner}: unknown option ${quote(key)}. The options are: ${choices}.`);
    }
    if (value !== undefined && !check.accepts(value)) {
      const given = check.isSecret ? '' : `, not ${quoteConfig(value)}`;
      throw invalidConfig(`${owner}: ${key} must be ${check.expects}${given}.`);
    }
  }
}

/** Like `quote`, but without what may be a password or a token. */
export function quoteConfig(value: unknown): string {
  if (typeof value !== 'string') return quote(value);
  return quote(
    value
      .slice(0, 2000)
      .replace(/(^|\/\/).*@/s, '$1…@')
      // A password whose "@" is missing stands where the port should.
      .replace(/(\/\/[^/:[]*:)(?!\d*(?:[/?]|$)).*/s, '$1…')
      .replace(/=.*/s, '=…'),
  );
}

/** Calls a function from the options. If it fails, that is reported and there is no answer. */
export function ask<Args extends unknown[], T>(
  reporter: Reporter,
  option: string,
  callback: (...args: Args) => T,
  args: Args,
): T | undefined {
  try {
    const answer = callback(...args);
    if (!isPromise(answer)) return answer;
    answer.catch(() => {});
    throw new TypeError('it returned a promise, but must answer at once');
  } catch (cause) {
    reporter.report(failure('CALLBACK_FAILED', `The ${option} function was ignored`, cause));
    return undefined;
  }
}
