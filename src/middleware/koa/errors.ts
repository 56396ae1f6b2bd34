// Koa announces only the errors that nobody catches. Most apps catch theirs in a middleware, so
// each of the app's middleware that could throw to such a one is wrapped, in the app's own list.

import { type EventEmitter, errorMonitor } from 'node:events';
import { shared } from '../../support/shared.js';
import { SLOT } from './hooks.js';

type Middleware = (ctx: never, next: never) => unknown;

interface App extends Partial<Pick<EventEmitter, 'on'>> {
  middleware?: Middleware[];
}

/** By app, how long its list was when it was last looked at. */
const watched = shared('koaErrors', () => new WeakMap<App, number>());
const wrappers = shared('koaWrappers', () => new WeakSet<Middleware>());

/** Says whether anything may catch what `ours` throws, which then has to note it itself. */
export function watchErrors(app: App | undefined, ours: Middleware): boolean {
  const list = app?.middleware;
  if (!app || !list) return true;
  if (watched.get(app) !== list.length) {
    // A monitor, unlike a listener, leaves Koa's own logging of errors on.
    if (!watched.has(app)) app.on?.(errorMonitor, (error, ctx) => note(ctx, error));
    watched.set(app, list.length);
    for (let i = list.indexOf(ours) + 2; i < list.length; i++)
      Reflect.set(list, i, wrapped(list[i] as Middleware));
  }
  return list[0] !== ours;
}

/** The same result. A promise is derived, so that a rejection that nobody handles stays one. */
export function noting<T>(ctx: object, result: T): T {
  if (!(result instanceof Promise)) return result;
  return result.catch((error) => {
    note(ctx, error);
    throw error;
  }) as T;
}

function note(ctx: unknown, error: unknown): void {
  const request = (ctx as Record<symbol, { thrown: unknown }> | undefined)?.[SLOT];
  if (request) request.thrown ??= error;
}

/** A proxy, so that its name and what routers and tracers keep on it stay as they are. */
function wrapped(middleware: Middleware): Middleware {
  if (wrappers.has(middleware)) return middleware;
  const wrapper = new Proxy(middleware, {
    apply(target, self, args): unknown {
      try {
        return noting(args[0], Reflect.apply(target, self, args));
      } catch (error) {
        note(args[0], error);
        throw error;
      }
    },
  });
  wrappers.add(wrapper);
  return wrapper;
}
