import type { IncomingMessage, ServerResponse } from 'node:http';
import {
  type FeathersRequest,
  findBoundFor,
  isCatchAll,
  joinRoute,
  mountLabel,
  RequestRoute,
  serviceRoute,
} from '../http/route.js';
import { hookLayer, hookOnEntry, hookRouter, isError, type Next } from './hooks.js';
import { type ChosenRoute, type MovingRequest, Passes } from './passes.js';
import { prefixOf, templateOfMount } from './prefix.js';
import { avoidCostlyShapes } from './shapes.js';
import {
  ancestry,
  findRoute,
  type Layer,
  type Mountable,
  type Route,
  routerOf,
  subAppRouters,
  takesMethod,
  templateOf,
} from './stack.js';

export interface RoutedRequest extends FeathersRequest, MovingRequest {
  method?: string;
  route?: unknown;
}

/** Each route's template below the last prefix that it had. */
const latest = new WeakMap<Route, { prefix: string; template: string }>();

/** Follows a request through Express's routers and mounts. */
export class ExpressRoute extends RequestRoute {
  private readonly passes: Passes;
  private chosen: ChosenRoute | undefined = undefined;
  /** What `req.route` was last seen to hold. */
  private seen: unknown = undefined;
  private isInRoute = false;
  /** The catch-alls that have passed the request on. */
  private passedOn: Route[] | undefined = undefined;
  private lastLayer: Layer | undefined = undefined;
  private lastApp: Mountable | undefined = undefined;
  private readonly startUrl: string;
  private firstApp: Mountable | undefined = undefined;

  constructor(
    private readonly req: RoutedRequest,
    res: ServerResponse,
  ) {
    super(res);
    this.passes = new Passes(res, this);
    if (req.app) this.meetApp();
    else hookOnEntry(req, res);
    this.startUrl = req.baseUrl ?? '';
    this.catchUp();
  }

  get hasRoute(): boolean {
    return this.chosen !== undefined;
  }

  enterLayer(layer: Layer, next: Next, req: RoutedRequest = this.req): Next {
    if (!this.follows(layer, req)) return next;
    if (!this.firstApp && this.req.app) this.meetApp();
    if (!layer.route) this.catchUp();
    const pass = this.passes.of(next, req);
    if (layer.route) {
      this.seen = layer.route;
      pass.route = this.choose(layer.route, req, req.baseUrl ?? '');
      this.isInRoute = true;
    } else {
      if (layer.handle.stack) hookRouter(routerOf(layer.handle));
      this.lastLayer = layer;
      this.lastApp = req.app;
      this.passes.enterMiddleware(pass, layer, req);
    }
    return pass.next;
  }

  enterErrorLayer(layer: Layer, next: Next, req: RoutedRequest): Next {
    if (!this.follows(layer, req)) return next;
    this.catchUp();
    return this.passes.of(next, req).next;
  }

  enterRouter(router: Mountable): void {
    if (this.lastLayer?.name === 'mounted_app') subAppRouters.set(this.lastLayer, router);
    this.lastLayer = undefined;
    this.passes.enterRouter(this.req);
  }

  routeLeft(chosen: ChosenRoute, signal: unknown): void {
    this.isInRoute = false;
    if (isError(signal) || this.res.headersSent || !isCatchAll(chosen.route.path)) return;
    this.passedOn = [...(this.passedOn ?? []), chosen.route];
    if (this.chosen === chosen) this.chosen = chosen.earlier;
  }

  protected ran(): string | undefined {
    this.catchUp();
    const { chosen, passes } = this;
    if (!chosen) {
      const service = serviceRoute(this.lastApp, this.req);
      return (
        service &&
        joinRoute(templateOfMount(passes.answered ?? passes.inside, this.firstApp), service)
      );
    }
    const { route } = chosen;
    const prefix = prefixOf(chosen, this.firstApp);
    const known = latest.get(route);
    if (known?.prefix === prefix) return known.template;
    const template = templateOf(prefix, route);
    latest.set(route, { prefix, template });
    return template;
  }

  protected override wouldRun(method = ''): string | undefined {
    const { baseUrl = '', url = '' } = this.req;
    const base = baseUrl.startsWith('/') ? baseUrl : '';
    const below = url.replace(/^\w+:\/\/[^/?]*|[?#].*/gs, '');
    const path = base !== '' && below === '/' ? base : base + below;
    const root = ancestry(this.firstApp).at(-1);
    return findBoundFor(method, this.passedOn, takesMethod, (accepts) =>
      findRoute(root, path, accepts),
    );
  }

  protected override mounted(): string | undefined {
    const mount = this.passes.answered ?? this.passes.inside;
    const template = mount?.couldAnswer && templateOfMount(mount, this.firstApp);
    return template ? mountLabel(template, mount.url) : undefined;
  }

  private meetApp(): void {
    const { req, res } = this;
    this.firstApp = this.lastApp = req.app;
    hookRouter(routerOf(req.app));
    avoidCostlyShapes(req as IncomingMessage, res);
  }

  /** Not a route's own handlers, nor an inner request that a route derives from this one. */
  private follows(layer: Layer, req: RoutedRequest): boolean {
    return !('method' in layer) && (req === this.req || !this.isInRoute);
  }

  /** Express sets `req.route` before the param callbacks, which may fail or answer before any layer is entered. */
  catchUp(): void {
    const { route } = this.req;
    if (route === this.seen) return;
    this.seen = route;
    this.choose(route as Route, this.req, this.passes.inside?.baseUrl ?? this.startUrl);
  }

  private choose(
    route: Route | undefined,
    { url = '', app, method }: RoutedRequest,
    baseUrl: string,
  ): ChosenRoute | undefined {
    if (route?.path === undefined || (method === 'HEAD' && !takesMethod(route, method)))
      return undefined;
    // The route may be in a sub-app or a wrapped router from another copy of Express.
    if (app !== this.firstApp) hookRouter(routerOf(app));
    hookLayer(route.stack?.[0]);
    this.chosen = { route, baseUrl, url, app, outer: this.passes.inside, earlier: this.chosen };
    return this.chosen;
  }
}
