// A hook that calls `done` from a shared connection leaves the rest of the request in another
// request's context. Fastify has no public way in between two hooks, and `onRoute` misses routes
// that are declared before a plugin has loaded. So each route's own lists are patched, in the
// private object that holds them, when its first request comes.

import { callIn, type Frame } from '../../metrics/model/context.js';
import { type Method, patch } from '../../support/patch.js';
import { FASTIFY, shared } from '../../support/shared.js';

type RouteContext = Record<string, Method | Method[] | null | undefined>;

const STEPS =
  'onRequest preParsing preValidation preHandler handler preSerialization onError onSend onResponse onTimeout onRequestAbort';
const hooked = shared('fastifyHooks', () => new WeakSet<RouteContext>());

/** Returns the hooker for one app, since each copy of Fastify has its own key. */
export function routeHooker(): (request: object) => void {
  let key: symbol | undefined;
  return (request) => {
    key ??= Object.getOwnPropertySymbols(request).find(
      ({ description }) => description === 'fastify.context',
    );
    const route = key && (request as Record<symbol, RouteContext | undefined>)[key];
    if (!route || hooked.has(route)) return;
    hooked.add(route);
    for (const name of STEPS.split(' ')) {
      const steps = route[name];
      // The list stays the same one, since this request is part of the way through one of the lists.
      if (Array.isArray(steps)) for (const at of steps.keys()) patch(steps, String(at), inContext);
      else if (typeof steps === 'function') patch(route, name, inContext);
    }
  };
}

function inContext(step: Method, self: unknown, args: unknown[]): unknown {
  return callIn((args[0] as { [FASTIFY]?: { frame?: Frame } })[FASTIFY]?.frame, step, self, args);
}
