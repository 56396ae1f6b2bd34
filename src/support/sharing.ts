import { nextTurn } from './pace.js';

/**
 * Returns a function that runs costly work one piece at a time. Callers with the same key share a
 * result, but only one that begins after their call, so that nobody gets an old answer.
 */
export function sharing<T>(): (key: string, work: () => Promise<T>) => Promise<T> {
  const waiting = new Map<string, Promise<T>>();
  let latest: Promise<unknown> = Promise.resolve();
  return (key, work) => {
    const known = waiting.get(key);
    if (known) return known;
    const result = latest.then(nextTurn).then(() => {
      waiting.delete(key);
      return work();
    });
    waiting.set(key, result);
    latest = result.then(
      () => {},
      () => {},
    );
    return result;
  };
}
