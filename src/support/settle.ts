import { thrownText } from './text.js';

/**
 * Calls `fn`, then `done` once it has returned, thrown or settled, and passes its result on. A
 * thenable, such as a query builder, is awaited exactly once and comes back as a promise.
 */
export function whenSettled(
  fn: () => unknown,
  done: (errorType?: string, error?: unknown) => void,
): unknown {
  const fail = (error: unknown): never => {
    done(thrownText(error, 'name') ?? '_OTHER', error);
    throw error;
  };
  const succeed = (value: unknown): unknown => {
    done();
    return value;
  };
  let result: unknown;
  try {
    result = fn();
    if (typeof (result as PromiseLike<unknown> | undefined)?.then === 'function') {
      return Promise.resolve(result).then(succeed, fail);
    }
  } catch (error) {
    fail(error);
  }
  return succeed(result);
}
