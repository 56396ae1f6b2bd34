// Koa announces only the errors that nobody catches. Most apps catch theirs in a middleware, so
// each of the app's middleware that could throw to such a one is wrapped, in the app's own list.

import { type EventEmitter, errorMonitor } from 'node:events';
import { shared } from '../../support/shared.js';
import { noteThrown, notingThrown } from '../http/thrown.js';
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
    if (!watched.has(app)) app.on?.(errorMonitor, (error, ctx) => noteThrown(ctx, SLOT, error));
    watched.set(app, list.length);
    for (let i = list.indexOf(ours) + 2; i < list.length; i++)
      Reflect.set(list, i, wrapped(list[i] as Middleware));
  }
  return list[0] !== ours;
}

/** A proxy, so that its name and what routers and tracers keep on it stay as they are. */
function wrapped(middleware: Middleware): Middleware {
  if (wrappers.has(middleware)) return middleware;
  const wrapper = new Proxy(middleware, {
    apply: (target, self, args): unknown =>
      notingThrown(args[0], SLOT, () => Reflect.apply(target, self, args)),
  });
  wrappers.add(wrapper);
  return wrapper;
}
