import { AsyncResource } from 'node:async_hooks';

const root = new AsyncResource('reqstats', { requireManualDestroy: true });
// Jest lists a resource as an open handle until it hears this. The resource works on afterwards.
root.emitDestroy();

// A resource starts with its maker's stores, and this module may be loaded within a request.
for (const key of Object.getOwnPropertySymbols(root)) {
  if (/^(?:kResourceStore|context_frame)$/.test(key.description ?? ''))
    Reflect.set(root, key, undefined);
}

/** Runs `fn`, and all that it starts, outside every `AsyncLocalStorage` of the process. */
export function inRootScope<T>(fn: () => T): T {
  return root.runInAsyncScope(fn);
}
