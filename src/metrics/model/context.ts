import { AsyncLocalStorage } from 'node:async_hooks';
import { shared } from '../../support/shared.js';
import type { Bag, Timer } from './bag.js';

/** Where running code stands: in which bag, and inside which `time()` call, if any. */
export interface Frame {
  readonly bag: Bag;
  readonly timer: Timer | undefined;
}

/** Costs nothing until its first `run`, which `ambient: false` avoids. */
export const context = shared('context', () => new AsyncLocalStorage<Frame | undefined>());

/** Calls made outside any request. They belong to no sink, so every sink shows the count. */
export const strayCalls = shared('strayCalls', () => ({ count: 0 }));

/** Keeps a sink's sockets and timers from holding on to the request that happened to be current. */
export function outsideRequest<T>(fn: () => T): T {
  return context.getStore() ? context.run(undefined, fn) : fn();
}

/** Whether running code has to be put back in `frame`. Inside one of its timers, it has not. */
export function hasStrayed(frame: Frame | undefined): frame is Frame {
  return frame !== undefined && context.getStore()?.bag !== frame.bag;
}
