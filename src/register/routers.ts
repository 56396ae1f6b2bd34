// These frameworks have no adapter. Each entry only tells a request that is recorded already its route and its error.

import { UNMATCHED } from '../metrics/model/labels.js';
import { noteThrown } from '../middleware/http/thrown.js';
import { type Method, patch, watch } from '../support/patch.js';
import { whenSettled } from '../support/settle.js';
import { HOST_ROUTE, REQUEST } from '../support/shared.js';
import type { Exports, Package } from './loads.js';
import { found, recording } from './state.js';

export interface Router extends Package {
  /** Matches the name, a space and the source of the framework's request listener. */
  readonly listener: RegExp;
  /** No hook sees an ES module load, so this file is imported once a server listens. */
  readonly esmFile?: string;
}

interface NodeRequest {
  [HOST_ROUTE]?: string | undefined;
  [SEEN_BY]?: object;
  originalUrl?: string;
  url?: string;
  route?: { path?: string };
}

const SEEN_BY = Symbol('reqstats.seenBy');

/** An app may pass its request to a further app, or call itself. The first context then stands for the request. */
function isFirst(req: NodeRequest | undefined, context: object, name: string): req is NodeRequest {
  found.add(name);
  if (req) req[SEEN_BY] ??= context;
  return req?.[SEEN_BY] === context;
}

interface HonoContext {
  env?: { incoming?: NodeRequest };
  req: { method: string };
  error?: unknown;
}

/** For the requests of `app.request()`, which have none of Node's. */
const standIns = new WeakMap<HonoContext, NodeRequest>();

type HonoEntry = [handler: Method, route: { method: string; path: string }];

/** Returns a router's entry with a handler that names the route. */
function naming(entry: HonoEntry): HonoEntry {
  const [handler, route] = entry;
  if (typeof handler !== 'function' || !route?.path) return entry;
  const isGlobal = route.method === 'ALL' && route.path === '/*' && handler.length > 1;
  function named(c: HonoContext, next: Method): unknown {
    if (recording.pastHttp && !c.env?.incoming && !standIns.has(c)) {
      const standIn: NodeRequest = {};
      standIns.set(c, standIn);
      return recording.pastHttp(
        () => `${c.req.method} ${standIn[HOST_ROUTE] ?? UNMATCHED}`,
        () => named(c, next),
      );
    }
    const req = c.env?.incoming ?? standIns.get(c);
    if (!isFirst(req, c, 'Hono')) return handler(c, next);
    req[HOST_ROUTE] = isGlobal ? undefined : route.path;
    const passOn = (): unknown => {
      req[HOST_ROUTE] = undefined;
      return next();
    };
    return whenSettled(
      () => handler(c, passOn),
      (_, error) => noteThrown(req, REQUEST, c.error ?? error),
    );
  }
  return [named as Method, route];
}

/** Hono hands its routes to a router of this kind at the first request. */
function hookHono(exports: Exports): void {
  patch(Object.values(exports)[0]?.prototype as object, 'add', (add, router, args) =>
    add.call(router, args[0], args[1], naming(args[2] as HonoEntry)),
  );
}

/** The router of `hono/tiny` has its routes before the server listens. */
function hookTinyHono({ PatternRouter }: Exports): void {
  patch(PatternRouter?.prototype as object, 'match', (match, router, args) => {
    const [matches] = match.apply(router, args) as [[HonoEntry, unknown][]];
    return [matches.map(([entry, params]) => [naming(entry), params])];
  });
}

interface HapiRequest {
  raw: { req: NodeRequest };
  route: { path: string };
  method: string;
  isInjected: boolean;
  _route: { _special: boolean };
}

function hookHapi(Request: Exports): void {
  const prototype = Request.prototype as object;
  patch(prototype, '_execute', (execute, request: HapiRequest, args) => {
    const run = (): unknown => execute.apply(request, args);
    const titleOf = (): string =>
      `${request.method.toUpperCase()} ${request.raw.req[HOST_ROUTE] ?? UNMATCHED}`;
    return recording.pastHttp && request.isInjected ? recording.pastHttp(titleOf, run) : run();
  });
  patch(prototype, '_lookup', (lookUp, request: HapiRequest, args) => {
    const result = lookUp.apply(request, args);
    if (!request._route._special) request.raw.req[HOST_ROUTE] = request.route.path;
    return result;
  });
  patch(prototype, '_setResponse', (set, request: HapiRequest, args) => {
    if ((args[0] as { isBoom?: boolean } | null)?.isBoom && !request._route._special)
      noteThrown(request.raw.req, REQUEST, args[0]);
    return set.apply(request, args);
  });
}

function hookRestify(Server: Exports): void {
  const prototype = Server.prototype as object;
  patch(prototype, '_runUse', (runUse, server, args) => {
    const req = args[0] as NodeRequest;
    req[HOST_ROUTE] = req.route?.path;
    return runUse.apply(server, args);
  });
  patch(prototype, '_onHandlerError', (onError, server, args) => {
    if ((args[1] as NodeRequest).route) noteThrown(args[1], REQUEST, args[0]);
    return onError.apply(server, args);
  });
}

interface H3Event {
  node: { req: NodeRequest };
  runtime?: { node?: { req: NodeRequest } };
  context: { matchedRoute?: { path: string } };
  path: string;
}

/** The router of h3 1 reads an event's `method` just before it chooses. Its errors pass nothing that can be patched. */
function hookH3One({ H3Event }: Exports): void {
  const prototype = H3Event?.prototype as object;
  const { get } = Object.getOwnPropertyDescriptor(prototype, 'method') as { get: Method };
  Object.defineProperty(prototype, 'method', {
    get(this: H3Event): unknown {
      const { req } = this.node;
      if (!req[SEEN_BY] && isFirst(req, this, 'h3'))
        watch(this.context, 'matchedRoute', ({ path }) => {
          // A mount has cut its prefix, which is plain text, from the event's path.
          const [whole = '', rest = ''] = [req.originalUrl, this.path].map(
            (url) => url?.split('?')[0],
          );
          const cut = whole.split('/').length - rest.split('/').length;
          const prefix =
            rest === '/' ? whole.replace(/\/$/, '') : whole.split('/', cut + 1).join('/');
          req[HOST_ROUTE] = prefix + (path === '/' && prefix ? '' : path);
        });
      return get.call(this);
    },
  });
}

interface H3App {
  '~findRoute'(event: H3Event): { data: { route?: string } } | undefined;
}

function hookH3Two({ H3Core }: Exports): void {
  const hooked = new WeakSet<H3App>();
  patch(H3Core?.prototype as object, '~request', (request, app: H3App, args) => {
    if (!hooked.has(app))
      patch(app, 'handler', (handler, self, [event]) => {
        const req = (event as H3Event).runtime?.node?.req;
        if (!isFirst(req, event as H3Event, 'h3')) return handler.call(self, event);
        req[HOST_ROUTE] = app['~findRoute'](event as H3Event)?.data.route;
        return whenSettled(
          () => handler.call(self, event),
          (_, error) => noteThrown(req, REQUEST, error),
        );
      });
    hooked.add(app);
    return request.apply(app, args);
  });
}

const hono = (kind: string, hook = hookHono): Router => ({
  name: 'Hono',
  listener: /^ async \(incoming, outgoing\)/,
  file: `hono/dist/cjs/router/${kind}-router/router.js`,
  esmFile: `hono/dist/router/${kind}-router/router.js`,
  hook,
});

export const ROUTERS: Router[] = [
  hono('reg-exp'),
  hono('trie'),
  hono('linear'),
  hono('pattern', hookTinyHono),
  {
    name: 'hapi',
    listener: /Request\.generate\(/,
    file: '@hapi/hapi/lib/request.js',
    hook: hookHapi,
  },
  {
    name: 'restify',
    listener: /^bound _onRequest /,
    file: 'restify/lib/server.js',
    hook: hookRestify,
  },
  {
    name: 'h3',
    listener: /^toNodeHandle /,
    file: 'h3/dist/index.cjs',
    esmFile: 'h3/dist/index.mjs',
    hook: hookH3One,
  },
  {
    name: 'h3',
    listener: /new NodeRequest\(/,
    file: 'h3/dist/_entries/node.mjs',
    esmFile: 'h3/dist/_entries/node.mjs',
    hook: hookH3Two,
  },
].map((router) => ({ ...router, isUnnamed: true }));
