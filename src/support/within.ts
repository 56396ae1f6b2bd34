import { afterDelay, cancelDelay } from './clock.js';

/** `work`'s result, or a rejection once `ms` have passed or `cut` aborts. The wait keeps no process alive. */
export function within<T>(
  ms: number | undefined,
  work: T | PromiseLike<T>,
  cut?: AbortSignal,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void =>
      reject(new OutOfTime(`no answer ${cut ? 'in time' : `within ${ms} ms`}`));
    const timer = ms === undefined ? undefined : afterDelay(giveUp, ms).unref();
    if (cut?.aborted) giveUp();
    cut?.addEventListener('abort', giveUp);
    void Promise.resolve(work)
      .then(resolve, reject)
      .finally(() => {
        cancelDelay(timer);
        cut?.removeEventListener('abort', giveUp);
      });
  });
}

export class OutOfTime extends Error {}
