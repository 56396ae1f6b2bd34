import { afterDelay, cancelDelay } from './clock.js';

/** `work`'s result, or a rejection once `ms` have passed. The wait keeps no process alive. */
export async function within<T>(ms: number, work: T | PromiseLike<T>): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const timeout = new Promise<never>((_, reject) => {
    timer = afterDelay(() => reject(new Error(`no answer within ${ms} ms`)), ms).unref();
  });
  try {
    return await Promise.race([work, timeout]);
  } finally {
    cancelDelay(timer);
  }
}
