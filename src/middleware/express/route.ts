import type { ServerResponse } from 'node:http';
import {
  type FeathersRequest,
  joinRoute,
  mountLabel,
  RequestRoute,
  serviceRoute,
  UNKNOWN_MOUNT,
} from '../http/route.js';
import { hookLayer, hookRouter, isError, type Next, SLOT } from './hooks.js';
import { templateOfWhole } from './mount-path.js';
import {
  ancestry,
  findMounts,
  findRoute,
  type Layer,
  type Mountable,
  type Route,
  routerOf,
  subAppRouters,
  takesMethod,
  templateOf,
} from './stack.js';

export interface RoutedRequest extends FeathersRequest {
  method?: string;
  url?: string;
  app?: Mountable;
  baseUrl?: string;
  route?: unknown;
  [SLOT]?: { route: ExpressRoute };
}

/** Where Express stood when it passed the request on. Later is too late: errors unwind `baseUrl`. */
interface Position {
  readonly baseUrl: string;
  readonly app: Mountable | undefined;
  /** The mount around it, if that was seen. Those before `metrics()` were not. */
  readonly outer: UseMount | undefined;
}

interface UseMount extends Position {
  readonly layer: Layer;
  readonly urlBelow: string;
  /** Each pass through a router has its own. */
  readonly next: Next;
  readonly couldAnswer: boolean;
}

const watchedRoute: PropertyDescriptor & ThisType<RoutedRequest> = {
  configurable: true,
  enumerable: true,
  get(): unknown {
    return this[SLOT]?.route.value;
  },
  set(route: unknown): void {
    this[SLOT]?.route.choose(route);
  },
};

/** Each route's template below the last prefix that it had. */
const latest = new WeakMap<Route, { prefix: string; template: string }>();

/** Follows a request through Express's routers and mounts. */
export class ExpressRoute extends RequestRoute {
  /** What `req.route` holds. */
  value: unknown = undefined;
  private chosen: (Position & { route: Route }) | undefined = undefined;
  /** The innermost mount that has the request. */
  private inside: UseMount | undefined = undefined;
  /** The mount that answered or failed, and then passed the request on. */
  private answered: UseMount | undefined = undefined;
  private lastLayer: Layer | undefined = undefined;
  private lastApp: Mountable | undefined;
  private readonly firstApp: Mountable | undefined;

  constructor(
    private readonly req: RoutedRequest,
    res: ServerResponse,
  ) {
    super(res);
    this.firstApp = this.lastApp = req.app;
    hookRouter(routerOf(req.app));
    if (req.route) this.choose(req.route);
    Object.defineProperty(req, 'route', watchedRoute);
  }

  get hasRoute(): boolean {
    return this.chosen !== undefined;
  }

  choose(value: unknown): void {
    const route = value as Route | null | undefined;
    const { baseUrl = '', app, method } = this.req;
    // Express sets it twice: for the param callbacks, and for the handlers.
    const isKnown = value === this.value && baseUrl === this.chosen?.baseUrl;
    this.value = value;
    if (isKnown || route?.path === undefined || (method === 'HEAD' && !takesMethod(route, method)))
      return;
    // The route may be in a sub-app or a wrapped router from another copy of Express.
    if (app !== this.firstApp) hookRouter(routerOf(app));
    hookLayer(route.stack?.[0]);
    this.chosen = { route, baseUrl, app, outer: this.inside };
  }

  enterLayer(layer: Layer, next: Next): Next {
    if (layer.route || 'method' in layer) return next;
    const { baseUrl = '', url = '', app } = this.req;
    // A mount that leaves by `req.next`, as `res.sendFile` does, passes our `next` by.
    while (this.inside && (this.inside.next === next || !baseUrl.startsWith(this.inside.baseUrl))) {
      this.inside = this.inside.outer;
    }
    if (this.answered && !this.res.headersSent) this.answered = undefined;
    if (layer.handle.stack) hookRouter(routerOf(layer.handle));
    this.lastLayer = layer;
    this.lastApp = app;
    const outer = this.inside;
    if (baseUrl === (outer?.baseUrl ?? '')) return next;
    const couldAnswer = !this.res.headersSent;
    const mount = { baseUrl, app, outer, layer, urlBelow: url, next, couldAnswer };
    this.inside = mount;
    return (signal) => {
      if (couldAnswer && (isError(signal) || this.res.headersSent)) this.answered ??= mount;
      this.inside = outer;
      next(signal);
    };
  }

  enterRouter(router: Mountable): void {
    if (this.lastLayer?.name === 'mounted_app') subAppRouters.set(this.lastLayer, router);
    this.lastLayer = undefined;
  }

  protected ran(): string | undefined {
    const { chosen } = this;
    if (!chosen) {
      const service = serviceRoute(this.lastApp, this.req);
      return service && joinRoute(this.templateOfMount(this.answered ?? this.inside), service);
    }
    const { route, baseUrl, outer } = chosen;
    const prefix =
      baseUrl === (outer?.baseUrl ?? '') ? this.templateOfMount(outer) : this.search(chosen, route);
    const known = latest.get(route);
    if (known?.prefix === prefix) return known.template;
    const template = templateOf(prefix, route);
    latest.set(route, { prefix, template });
    return template;
  }

  protected override wouldRun(): string | undefined {
    const { baseUrl = '', url = '', method } = this.req;
    const below = url.replace(/^\w+:\/\/[^/?]*|[?#].*/gs, '');
    const path = baseUrl !== '' && below === '/' ? baseUrl : baseUrl + below;
    return findRoute(ancestry(this.firstApp).at(-1), path, method);
  }

  protected override mounted(): string | undefined {
    const mount = this.answered ?? this.inside;
    if (!mount?.couldAnswer) return undefined;
    return mountLabel(this.templateOfMount(mount), mount.urlBelow);
  }

  private templateOfMount(mount: UseMount | undefined): string {
    if (!mount) return '';
    const own = mount.baseUrl.slice(mount.outer?.baseUrl.length ?? 0);
    const template = templateOfWhole(mount.layer, own);
    if (template === undefined) return this.search(mount, mount.layer);
    return this.templateOfMount(mount.outer) + template;
  }

  /** For a prefix that holds mounts that were not seen. */
  private search({ baseUrl, app, outer }: Position, target: Route | Layer): string {
    const found = findMounts(ancestry(this.firstApp).at(-1), baseUrl, target, app);
    return found ?? this.templateOfMount(outer) + UNKNOWN_MOUNT;
  }
}
