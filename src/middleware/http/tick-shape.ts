import { executionAsyncResource } from 'node:async_hooks';
import { inRootScope } from '../../support/root-scope.js';
import { shared } from '../../support/shared.js';

/**
 * Keeps one of `process.nextTick`'s objects alive. If a full garbage collection finds none, V8 drops their
 * hidden class, and from then on makes each on its slow path, which costs a request about 12 µs. Loading
 * reqstats can be what sets off such a collection just as the server starts.
 */
export function keepTicksFast(): void {
  shared('tickShape', () => {
    const kept: object[] = [];
    inRootScope(() => process.nextTick(() => kept.push(executionAsyncResource())));
    return kept;
  });
}
