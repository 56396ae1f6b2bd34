// What the clients have in common: wrapping a method of one instance, and following a call to its end.

import type { Call } from '../metrics/model/call.js';
import { callErrorType } from '../metrics/model/cause.js';
import { context } from '../metrics/model/context.js';
import type { RecordedLabels } from '../metrics/model/record.js';
import { shared } from '../support/shared.js';

export type Method = (this: unknown, ...args: unknown[]) => unknown;

/** Wraps the client and says so, or says that it is of another kind. */
export type Timing = (client: object, labels: RecordedLabels) => boolean;

const timed = shared('timedClients', () => new WeakSet<object>());
const BOUND = Symbol('bound');

export function isTimed(client: unknown): boolean {
  return timed.has(client as object);
}

/** True the first time that any copy of the package asks about this object. */
export function isNew(client: object): boolean {
  return !timed.has(client) && Boolean(timed.add(client));
}

export function hasMethods(value: unknown, ...names: string[]): boolean {
  return (
    Object(value) === value &&
    names.every((name) => typeof Reflect.get(value as object, name) === 'function')
  );
}

/** Gives the instance a method of its own. The class's is looked up at each call, since a tracer may patch it later. */
export function wrap<Target extends object>(
  target: Target,
  name: string,
  around: (original: Method, self: Target, args: unknown[]) => unknown,
  enumerable = false,
): void {
  const own = Object.getOwnPropertyDescriptor(target, name);
  const prototype = Object.getPrototypeOf(target);
  Object.defineProperty(target, name, {
    configurable: true,
    writable: true,
    enumerable: own?.enumerable ?? enumerable,
    value(this: Target, ...args: unknown[]): unknown {
      return around(own?.value ?? prototype[name], this, args);
    },
  });
}

/** `fn`, run in the context that is current now, after `first` has seen its arguments. */
export function bound(fn: Method, first: (...args: unknown[]) => void): Method {
  const frame = context.getStore();
  function inFrame(this: unknown, ...args: unknown[]): unknown {
    first(...args);
    return context.getStore() === frame
      ? fn.apply(this, args)
      : context.run(frame, Reflect.apply, fn, this, args);
  }
  inFrame[BOUND] = true;
  return inFrame;
}

/** A pool that puts a caller back in its queue does so with the callback that it was given. */
export function isBound(fn: unknown): boolean {
  return typeof fn === 'function' && BOUND in fn;
}

/** A Node-style callback that ends the call. */
export function ending(call: Call | undefined, callback: Method): Method {
  return bound(callback, (error) => call?.end(error ? callErrorType(error) : undefined));
}

/** Ends the call if the method throws. */
export function attempt(
  call: Pick<Call, 'end'> | undefined,
  method: Method,
  self: unknown,
  args: unknown[],
): unknown {
  try {
    return method.apply(self, args);
  } catch (error) {
    call?.end(callErrorType(error));
    throw error;
  }
}

/** Ends the call with the method's promise. That is passed on derived, so an unhandled rejection stays one. */
export function awaited(
  call: Pick<Call, 'end'> | undefined,
  method: Method,
  self: unknown,
  args: unknown[],
): unknown {
  const result = attempt(call, method, self, args) as Promise<unknown> | undefined;
  if (!call) return result;
  if (typeof result?.then !== 'function') {
    call.end();
    return result;
  }
  return result.then(
    (value) => {
      call.end();
      return value;
    },
    (error) => {
      call.end(callErrorType(error));
      throw error;
    },
  );
}

/** For a method that ends by its last callback if it is given one, and else by its promise. */
export function eitherStyle(
  call: Call | undefined,
  method: Method,
  self: unknown,
  args: unknown[],
): unknown {
  const at = args.findLastIndex((each) => typeof each === 'function');
  if (at < 0) return awaited(call, method, self, args);
  args[at] = ending(call, args[at] as Method);
  return attempt(call, method, self, args);
}
