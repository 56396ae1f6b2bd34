import { isPromise } from 'node:util/types';

/** Keeps the first error of the request whose state `holder` has in `slot`, if it has any. */
export function noteThrown(holder: unknown, slot: symbol, error: unknown): void {
  const request = (holder as Record<symbol, { thrown: unknown }> | undefined)?.[slot];
  if (request) request.thrown ??= error;
}

/**
 * Calls `fn`, and notes what it throws or rejects with. A promise is derived, so that a rejection
 * that nobody handles stays one.
 */
export function notingThrown<T>(holder: unknown, slot: symbol, fn: () => T): T {
  const rethrow = (error: unknown): never => {
    noteThrown(holder, slot, error);
    throw error;
  };
  try {
    const result = fn();
    return isPromise(result) ? (result.catch(rethrow) as T) : result;
  } catch (error) {
    return rethrow(error);
  }
}
