// Express tells nobody when it passes a request to the next handler, so the three methods that do
// it are patched, on the prototypes: a router inside a function or a sub-app cannot be reached any
// other way. Handlers and lists stay untouched, since apps, tracers and NestJS read them. A request that
// has passed no `metrics()` goes straight through.

import { callIn, type Frame } from '../../metrics/model/context.js';
import { hasMethods, type Method, patch } from '../../support/patch.js';
import { EXPRESS, shared } from '../../support/shared.js';
import { noteThrown } from '../http/thrown.js';
import { type Layer, type Mountable, routerOf } from './stack.js';

export type Next = (signal?: unknown) => void;

/** The hooks tell a request's route these things. Another copy's route may lack any of them. */
interface Follower {
  /** Returns the `next` that the layer is to get. */
  enterLayer?(layer: Layer, next: Next, req: object): Next;
  /** Does the same for a layer that is offered an error. */
  enterErrorLayer?(layer: Layer, next: Next, req: object): Next;
  enterRouter?(router: Mountable): void;
}

interface Hooked {
  [EXPRESS]?: { route: Follower; frame: Frame | undefined; thrown: unknown };
}

/** Each router and prototype is hooked once, by whichever copy of reqstats comes first. */
const hooked = shared('expressHooks', () => new WeakSet<object>());

/** Hooks the copy of Express that this router is from. */
export function hookRouter(router: Mountable | undefined): void {
  if (!router || !isNew(router)) return;
  hookLayer(router.stack?.[0]);
  let prototype = Object.getPrototypeOf(router);
  while (prototype && !Object.hasOwn(prototype, 'handle'))
    prototype = Object.getPrototypeOf(prototype);
  if (prototype && isNew(prototype)) patch(prototype, 'handle', aroundHandle);
}

export function hookLayer(layer: Layer | undefined): void {
  const prototype = layer && Object.getPrototypeOf(layer);
  if (!prototype || !isNew(prototype)) return;
  const isFour = hasMethods(prototype, 'handle_request', 'handle_error');
  if (!isFour && !hasMethods(prototype, 'handleRequest', 'handleError')) return;
  patch(prototype, isFour ? 'handle_request' : 'handleRequest', aroundRequest);
  patch(prototype, isFour ? 'handle_error' : 'handleError', aroundError);
}

function aroundHandle(handle: Method, router: Mountable, args: unknown[]): unknown {
  const [req, , done] = args as [Hooked?, unknown?, Next?];
  req?.[EXPRESS]?.route.enterRouter?.(router);
  // The app's own router starts before `metrics()`, and ends with the errors that no handler took.
  if (req && typeof done === 'function') args[2] = noting(req, done);
  return handle.apply(withGuardedParams(router), args);
}

function aroundRequest(handle: Method, layer: Layer, args: unknown[]): unknown {
  const req = args[0] as Hooked;
  const request = req[EXPRESS];
  if (!request) return handle.apply(layer, args);
  // An error handler has put the request back on its way.
  request.thrown = undefined;
  args[2] = request.route.enterLayer?.(layer, args[2] as Next, req) ?? args[2];
  return callIn(request.frame, handle, layer, args);
}

function aroundError(handle: Method, layer: Layer, args: unknown[]): unknown {
  const [error, req, , next] = args as [unknown, Hooked, unknown, Next];
  const request = req[EXPRESS];
  note(req, error);
  args[3] = request?.route.enterErrorLayer?.(layer, next, req) ?? next;
  return callIn(request?.frame, handle, layer, args);
}

function noting(req: Hooked, next: Next): Next {
  return (signal) => {
    note(req, signal);
    return next(signal);
  };
}

export function note(req: object, signal: unknown): void {
  if (isError(signal)) noteThrown(req, EXPRESS, signal);
}

export function isError(signal: unknown): boolean {
  return Boolean(signal) && signal !== 'route' && signal !== 'router';
}

export function passOnInContext(req: object, next: Next, signal?: unknown): unknown {
  return callIn((req as Hooked)[EXPRESS]?.frame, next, undefined, [signal]);
}

function restoreContext(req: object, _res: unknown, next: Next): unknown {
  return passOnInContext(req, next);
}

const guarded = new WeakMap<Mountable, Mountable>();

/**
 * Param callbacks are in no layer, so each gets one of ours before it. Only Express sees those: it is
 * given a stand-in for the router, and the router's own lists stay as they are.
 */
function withGuardedParams(router: Mountable): Mountable {
  for (const name in router.params) {
    if (!Object.hasOwn(router.params, name)) continue;
    let standIn = guarded.get(router);
    if (!standIn) {
      const get = (_: object, name: string): unknown =>
        router.params?.[name]?.flatMap?.((callback) => [restoreContext, callback]);
      standIn = Object.create(router, { params: { value: new Proxy({}, { get }) } }) as Mountable;
      guarded.set(router, standIn);
    }
    return standIn;
  }
  return router;
}

/** The app of each of these servers is hooked. */
const entered = new WeakSet<object>();

/** Hooks an app that `metrics()` stands in front of. Express sets `res.locals` once `req.app` is there, and before any handler. */
export function hookOnEntry(req: { app?: Mountable; socket?: object }, res: object): void {
  const { server } = (req.socket ?? {}) as { server?: object };
  if ('locals' in res || entered.has(server as object)) return;
  Object.defineProperty(res, 'locals', {
    configurable: true,
    set(locals: unknown): void {
      Reflect.deleteProperty(res, 'locals');
      Reflect.set(res, 'locals', locals);
      hookRouter(routerOf(req.app));
      if (server) entered.add(server);
    },
  });
}

function isNew(target: object): boolean {
  if (hooked.has(target)) return false;
  hooked.add(target);
  return true;
}
