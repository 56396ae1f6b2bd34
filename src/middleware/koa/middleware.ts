// Koa announces only the errors that nobody catches, and tells nobody when it passes a request on. So the
// middleware after ours is followed. Koa looks up each one in the app's list as `next` is called, and for
// just that moment the list holds a stand-in. The app finds the list as it left it.

import { type EventEmitter, errorMonitor } from 'node:events';
import { KOA, shared } from '../../support/shared.js';
import { noteThrown, notingThrown } from '../http/thrown.js';

type Next = () => Promise<unknown>;
type Middleware = (ctx: never, next: Next) => unknown;

interface App extends Partial<Pick<EventEmitter, 'on'>> {
  middleware?: Middleware[];
}

interface Followed {
  app?: App;
  [KOA]?: { route: { passedOn?(): (() => void) | undefined } };
}

const monitored = shared('koaMonitored', () => new WeakSet<App>());

/** Where the middleware after ours stands in an app's list. */
interface Place {
  readonly list: Middleware[];
  readonly length: number;
  at: number;
}

/** Gives, for one `metrics()`, what makes the `next` that calls the rest of the app. */
export function followerOf(ours: Middleware): (ctx: Followed, next: Next) => Next {
  let place: Place | undefined;
  return (ctx, next) => {
    const { app } = ctx;
    const list = app?.middleware;
    if (!app || !list) return noting(ctx, next);
    if (place?.list !== list || place.length !== list.length) {
      // A monitor, unlike a listener, leaves Koa's own logging of errors on.
      if (!monitored.has(app)) app.on?.(errorMonitor, noteFailure);
      monitored.add(app);
      place = { list, length: list.length, at: list.indexOf(ours) + 1 || list.length };
      // Ours is inside another, such as a tracer's.
      if (!list.includes(ours)) return noting(ctx, locate.bind(null, ctx, place, next));
    }
    // The last one throws straight to us, and the first has nothing before it that could catch.
    const rest = place.at < list.length - 1 ? through(ctx, list, place.at, next, false) : next;
    return list[0] === ours ? rest : noting(ctx, rest);
  };
}

function noteFailure(error: unknown, ctx: unknown): void {
  noteThrown(ctx, KOA, error);
}

function noting(ctx: Followed, next: Next): Next {
  return () => notingThrown(ctx, KOA, next);
}

/** Like the `next` that it stands for, but `list[at]` is seen to start and to throw. */
function through(
  ctx: Followed,
  list: Middleware[],
  at: number,
  next: Next,
  mayBeCaught: boolean,
): Next {
  function dispatch(): Promise<unknown> {
    const cameBack = ctx[KOA]?.route.passedOn?.();
    return cameBack ? enter().finally(cameBack) : enter();
  }
  function enter(): Promise<unknown> {
    const middleware = list[at] as Middleware;
    const standIn = (given: never, inner: Next): unknown => {
      putBack(list, at, standIn, middleware);
      const onward = through(ctx, list, at + 1, inner, true);
      if (!mayBeCaught) return middleware(given, onward);
      return notingThrown(ctx, KOA, () => middleware(given, onward));
    };
    if (!middleware || !Reflect.set(list, at, standIn)) return next();
    try {
      return next();
    } finally {
      putBack(list, at, standIn, middleware);
    }
  }
  // As Koa's own is named.
  return dispatch.bind(null);
}

/** Calls `next` with a stand-in at every place, and notes which one it reaches at once. */
function locate(ctx: Followed, place: Place, next: Next): Promise<unknown> {
  const { list } = place;
  const originals = new Map<Middleware, Middleware>();
  const restore = (): void => {
    for (const [at, each] of list.entries()) Reflect.set(list, at, originals.get(each) ?? each);
  };
  for (const [at, middleware] of list.entries()) {
    const standIn: Middleware = (given, inner) => {
      restore();
      place.at = at;
      return middleware(given, through(ctx, list, at + 1, inner, true));
    };
    originals.set(standIn, middleware);
    Reflect.set(list, at, standIn);
  }
  try {
    return next();
  } finally {
    restore();
  }
}

/** An app's own `compose` may have moved the stand-in, or taken it out of the list. */
function putBack(list: Middleware[], at: number, standIn: Middleware, original: Middleware): void {
  const now = list[at] === standIn ? at : list.indexOf(standIn);
  if (now >= 0) list[now] = original;
}
