// Drizzle, Prisma and others make a call only once it is awaited, when the app's line has left the stack.
// So for a while, each promise and timer of a request remembers the line that it descends from.

import { createHook, executionAsyncResource } from 'node:async_hooks';
import type { Bag } from '../../metrics/model/bag.js';
import { context } from '../../metrics/model/context.js';
import { observation } from '../../metrics/model/observer.js';
import { callSites } from '../../support/call-sites.js';
import { node } from '../../support/node.js';
import { OTHER_RUNTIME } from '../../support/runtime.js';
import type { Place } from '../place.js';
import { appPlaceOf, isCallBack } from './places.js';

/** Tracing ends at the first of these counts, since a stack takes microseconds and the hook slows every promise. */
const BUDGET = { requests: 100, stacks: 20_000, steps: 1_000_000 };
/** Node names its sockets and other handles in capitals. They pass on no line, since they serve others than their maker. */
const PASSES_ON = /^PROMISE$|[a-z]/;

const lines = new WeakMap<object, { bag: Bag; place: Place }>();
let left = { ...BUDGET };
let callers = 0;
let stop: (() => void) | undefined;

/** From now on, each line comes with up to that many of its callers. */
export function keepCallers(count: number): void {
  callers = count;
}

export function startTracing(budget = BUDGET): void {
  if (stop || OTHER_RUNTIME) return;
  left = { ...budget };
  const hook = createHook({
    init: (_id, type, _trigger, resource) => PASSES_ON.test(type) && note(resource),
  }).enable();
  // An async function that returns a query has made its promise at its first line, and resolves it at the right one.
  const stopSettled = node.v8.promiseHooks.onSettled(note);
  stop = (): void => {
    hook.disable();
    stopSettled();
  };
}

export function stopTracing(): void {
  stop?.();
  stop = undefined;
}

export function countTracedRequest(): void {
  if (--left.requests <= 0) stopTracing();
}

/** Returns the app's line that is running, or that led to the running code, or that awaits it. Only the first needs no tracing. */
export function placeOfCall(bag: Bag): { place: Place | undefined; isRunning: boolean } {
  const sites = callSites({ withAwaiting: true });
  const running = runningPlace(sites);
  const awaiting = (): Place | undefined =>
    appPlaceOf(
      sites.filter((site) => site.isAsync()),
      callers,
    );
  return { place: running ?? inheritedPlace(bag) ?? awaiting(), isRunning: running !== undefined };
}

function runningPlace(sites: NodeJS.CallSite[]): Place | undefined {
  // Below a client's callback stands whoever freed the connection, which may be another request.
  const end = sites.findIndex((site) => site.isAsync() || isCallBack(site));
  const running = appPlaceOf(end < 0 ? sites : sites.slice(0, end), callers);
  return running ?? (observation.calledBack?.origin as Place | undefined);
}

function inheritedPlace(bag: Bag): Place | undefined {
  const inherited = lines.get(executionAsyncResource());
  return inherited?.bag === bag ? inherited.place : undefined;
}

function note(resource: object): void {
  try {
    const bag = context.getStore()?.bag;
    if (--left.steps === 0 || (bag && --left.stacks === 0)) stopTracing();
    const place = bag && (runningPlace(callSites()) ?? inheritedPlace(bag));
    if (bag && place) lines.set(resource, { bag, place });
  } catch {
    // An exception in an async hook would end the process, and a call without a line does not.
    stopTracing();
  }
}
